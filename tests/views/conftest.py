import matplotlib.pyplot as plt
import pytest

import slsbook


@pytest.fixture(scope="session")
def chain_run():
    return slsbook.simulate(slsbook.example("paper").replace(steps=8))


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")
