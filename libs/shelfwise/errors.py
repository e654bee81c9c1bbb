"""The exceptions that Shelfwise raises when it cannot give an answer."""


class ShelfwiseError(Exception):
    """A failure whose message is written for the user."""


class InputError(ShelfwiseError):
    """Bad data or configuration. The message names the place, the cause and the way out."""


class TooLittleEvidence(ShelfwiseError):
    """The data cannot support a decision, so the current prices or range stay. The message says what is lacking."""


class Infeasible(ShelfwiseError):
    """No decision obeys every rule. The message names the rules that clash."""


class RuleBroken(ShelfwiseError):
    """A checker found that a decision breaks a business rule, so it must not be published."""
