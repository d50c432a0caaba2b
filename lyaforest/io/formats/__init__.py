"""One module for each file format. Each has ``matches(file)`` and ``read(file, layout)``."""

from types import ModuleType

from . import (
    desi,
    ecsv,
    eso,
    fits_images,
    fits_table,
    iraf,
    linetools,
    mock,
    picca_image,
    picca_tables,
    plain_text,
    popler,
    pypeit,
    sdss_plate,
    sdss_spec,
    through_specutils,
)

#: In the order in which they are tried: the specific before the general.
FORMATS: dict[str, ModuleType] = {
    "sdss-spec": sdss_spec,
    "sdss-plate": sdss_plate,
    "desi": desi,
    "picca": picca_tables,
    "picca-image": picca_image,
    "lyaforest": mock,
    "pypeit": pypeit,
    "popler": popler,
    "eso": eso,
    "linetools": linetools,
    "iraf": iraf,
    "fits-table": fits_table,
    "fits-images": fits_images,
    "ecsv": ecsv,
    "text": plain_text,
    "specutils": through_specutils,
}
#: These define their own columns. If the user names columns, a general reader takes over.
FIXED = {"sdss-spec", "sdss-plate", "desi", "lyaforest", "pypeit", "popler", "specutils"}
