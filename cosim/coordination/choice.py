"""From a method's name to the method."""

from cosim.common.errors import located
from cosim.config.coordination import CoordinationConfig
from cosim.coordination.central import Central
from cosim.coordination.consensus import Consensus
from cosim.coordination.gdac import Gdac
from cosim.coordination.links import Links
from cosim.coordination.method import Method
from cosim.coordination.proportional import Proportional
from cosim.coordination.saddle_point import SaddlePoint


def named_method(config: CoordinationConfig, links: Links, watched: bool = False) -> Method:
    """``watched`` tells whether the experiment asks for some negotiation's rounds."""
    with located("coordination"):
        match config.method:
            case "consensus" if links.graph.agents == 1 and not watched:  # it has nobody to negotiate with
                return Central()
            case "consensus":
                return Consensus(links)
            case "gdac":
                return Gdac(links, config.gdac)
            case "saddle-point":
                return SaddlePoint(links, config.saddle_point.step)
            case "central":
                return Central()
            case "proportional":
                return Proportional()
