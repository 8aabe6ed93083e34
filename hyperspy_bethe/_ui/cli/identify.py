"""``hyperspy-bethe identify``: find which elements a file holds."""

from argparse import Namespace

from hyperspy_bethe._api.identify import identify
from hyperspy_bethe._io.writing import replacing

from .console import say
from .inputs import given_options, input_files, masks_of, recordings_of
from .outputs import checked_targets


def run(arguments: Namespace) -> None:
    """Print the elements that are found, and save the labelled spectrum if it was asked for."""
    targets = checked_targets(arguments, input_files(arguments))
    options = given_options(arguments, identify)
    found = identify(recordings_of(arguments), **options, **masks_of(arguments))
    say(str(found))
    for path in targets.values():
        from hyperspy_bethe._ui.plotting import save_identification

        with replacing(path, arguments.overwrite) as draft:
            save_identification(found, draft)
        say(f"Wrote {path}")
