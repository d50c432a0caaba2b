"""The experiments of Hui et al., rerun on lognormal mocks."""
