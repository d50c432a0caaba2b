"""Bias and error bars on mocks of known power."""

from ..report import main
from .cases import CASES, SMALL_SURVEYS
from .tables import bias_table, error_table

if __name__ == "__main__":
    main(
        __doc__,
        {
            "bias": lambda run: bias_table(run, "bias", CASES),
            "errors": lambda run: error_table(run, "errors", SMALL_SURVEYS),
        },
    )
