"""Okabe and Ito's colours, which stay distinct with the common kinds of colour blindness."""

COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#7A5195", "#555555")
# A kind of DER has the same colour on every page.
KIND_COLOURS = {
    "battery": COLOURS[0],
    "generator": COLOURS[1],
    "load": COLOURS[2],
    "ev": COLOURS[3],
    "pv": COLOURS[4],
    "other": COLOURS[7],
}


def tint(colour: str, opacity: float) -> str:
    red, green, blue = bytes.fromhex(colour[1:])
    return f"rgba({red},{green},{blue},{opacity})"
