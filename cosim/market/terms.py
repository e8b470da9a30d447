"""What a rule book sells, and on which terms."""

import math
from typing import Literal, NamedTuple

from cosim.common.currency import DOLLARS
from cosim.market.scores import PASS_SCORE

REGULATION, FCR, AFRR = "regulation", "FCR", "aFRR"


class Terms(NamedTuple):
    """Bids, the readers of prices and the summary of a stored run all go by these, and by no rule book's name."""

    symmetric: bool  # one product for both directions, instead of one for each
    block_s: float  # how long an award stands
    sustain_s: float  # how long stored energy must be able to hold it, unless the microgrid says otherwise
    signal_of: Literal["scale", "award"]  # a signal of 1 asks for signal.scale_mw, or for what was bought
    run_score: Literal["accuracy", "mean"]  # the meters' accuracy over the run, or the mean of the periods' scores
    # What a mileage price is for: a MW moved, as the shortage price is, or an hour at a mileage ratio of 1.
    mileage_price_per: Literal["MW", "hour"] | None
    product: str = REGULATION  # what a price file must hold
    currency: str = DOLLARS
    zone: str = ""  # whose midnight the blocks start from, if the market has one clock
    least_offer_mw: float = 0.1
    store_margin: float = 1.0  # a store must have this many times its award, so that it can recharge while it serves
    activation_s: float = math.inf  # the time within which the whole award must be given
    watches_energy: bool = False  # the energy rule holds at every moment, and not only when the offer is made
    follows_frequency: bool = False  # the request comes from the frequency, and not from the AGC
    mileage_over_rega: bool = False  # the mileage ratio is against RegA, and not against the signal's own mean
    has_least_paid_score: bool = False  # market.least_paid_score applies
    pass_score: float = PASS_SCORE
    barring_score: float = 0.0  # a resource whose record falls below it may not sell any more
