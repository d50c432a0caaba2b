"""One module for each file format. Each has ``matches(file)`` and ``read(file, layout)``."""

from types import ModuleType

from . import ecsv, mock, plain_text, sdss_spec, through_specutils

#: In the order in which they are tried: the specific before the general.
FORMATS: dict[str, ModuleType] = {
    "sdss-spec": sdss_spec,
    "lyaforest": mock,
    "ecsv": ecsv,
    "text": plain_text,
    "specutils": through_specutils,
}
