"""``lyaforest plot``."""

from argparse import Namespace

from ... import plotting
from ...errors import SettingsError
from ...plotting.saving import image_format, new_axes, save
from ...results.files import load_result
from ..inputs import estimator_and_spectra, refuse
from ..outputs import check_output


def run(args: Namespace) -> None:
    image_format(check_output(args, args.output))
    own = {"power": ["published"], "budget": ["z"], "window": ["z"], "correlation": [], "noise": []}
    general = {"command", "kind", "files", "output", "overwrite", *own.get(args.kind, ())}
    unused = ("published", "z") if args.kind == "spectrum" else vars(args).keys() - general
    refuse(args, unused, f"does not apply to --kind {args.kind}")
    if args.kind == "spectrum":
        estimator, spectra = estimator_and_spectra(args)
        check_output(args, args.output, spectra, estimator.settings)
        ax = plotting.plot_spectrum(spectra, estimator, ax=new_axes(2, (10, 5.5)))[0]
    elif len(args.files) != 1:
        raise SettingsError("name one result file; for a spectrum add --kind spectrum")
    else:
        options = {name: vars(args)[name] for name in own[args.kind]}
        draw = getattr(plotting, f"plot_{args.kind}")
        ax = draw(load_result(args.files[0]), ax=new_axes(), **options)
    save(ax.figure, args.output, args.overwrite)
