import MDAnalysis
import pytest
from MDAnalysisTests import datafiles

FILES = {
    "water": (datafiles.PSF_TRICLINIC, datafiles.DCD_TRICLINIC),
    "cobrotoxin": (datafiles.TPR_xvf, datafiles.XTC_sub_sol),
    "adk": (datafiles.TPR, datafiles.XTC),
}


@pytest.fixture(params=FILES)
def universe(request):
    return MDAnalysis.Universe(*FILES[request.param])


@pytest.fixture
def water():
    return MDAnalysis.Universe(*FILES["water"])


@pytest.fixture
def cobrotoxin():
    return MDAnalysis.Universe(*FILES["cobrotoxin"], in_memory=True)
