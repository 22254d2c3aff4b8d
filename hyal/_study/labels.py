"""Finding the labels that a user means."""

from collections.abc import Iterable

from hyal._errors import unknown


def meant(what: str, name: object, labels: Iterable[str]) -> str:
    """The label spelt `name`; or else the only one that is, in another letter case."""
    text, labels = " ".join(str(name).split()), set(labels)
    alike = [label for label in labels if label.lower() == text.lower()]
    if text not in labels and len(alike) != 1:
        raise unknown(f"{what} of this study", text, alike or labels)
    return text if text in labels else alike[0]
