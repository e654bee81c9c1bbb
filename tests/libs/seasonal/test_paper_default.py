import numpy as np

from tests.libs.seasonal.paper_cases import GUESSES, default_loss, paper_loss


def test_default_policy_loses_less_than_the_papers_over_its_six_cases():
    default = np.mean([default_loss(guess, paths=128) for guess in GUESSES])
    assert 0 < default < np.mean([paper_loss("learning", guess, 50, 0.5) for guess in GUESSES])
