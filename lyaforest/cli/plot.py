"""``lyaforest plot``."""

from argparse import Namespace

from .. import plotting
from ..errors import SettingsError
from ..io.output import check_writable
from ..plotting.saving import image_format, new_axes, save
from ..results import load_result
from .inputs import estimator_and_spectra


def run(args: Namespace) -> None:
    image_format(check_writable(args.output, args.overwrite))
    if args.published and args.kind != "power":
        raise SettingsError("--published goes with --kind power")
    if args.kind == "spectrum":
        estimator, spectra = estimator_and_spectra(args)
        ax = plotting.plot_spectrum(spectra, estimator, ax=new_axes(2, (10, 5.5)))[0]
    elif len(args.files) != 1:
        raise SettingsError("name one result file; for a spectrum add --kind spectrum")
    else:
        options = {"power": {"published": args.published}, "correlation": {}}
        draw = getattr(plotting, f"plot_{args.kind}")
        ax = draw(
            load_result(args.files[0]), ax=new_axes(), **options.get(args.kind, {"z": args.z})
        )
    save(ax.figure, args.output, args.overwrite)
