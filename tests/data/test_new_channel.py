from dataclasses import replace

import pytest

import bayesdd
from bayesdd.channels import CHANNELS, GPDS


@pytest.fixture(autouse=True)
def axial_channels(monkeypatch):
    """Their names are not in upper case, and the one with a plus is the even one."""
    monkeypatch.setitem(CHANNELS, "Ht+", replace(CHANNELS["E-"], name="Ht+", gpd="Ht"))
    monkeypatch.setitem(CHANNELS, "Ht-", replace(CHANNELS["E+"], name="Ht-", gpd="Ht"))
    monkeypatch.setitem(GPDS, "Ht", ("Ht+", "Ht-"))


@pytest.mark.parametrize(
    "text",
    [
        "channel,n,value,error\nHt,1,1.2,0.1\nHT,2,0.2,0.1\n",
        "channel,n,value,error\nht+,1,1.2,0.1\nHt-,2,0.2,0.1\n",
        "channel,nu,re,re_error,im,im_error\nHt,1,1.2,0.1,0.2,0.1\n",
    ],
)
def test_a_row_in_the_table_of_channels_is_enough_to_read_it(tmp_path, text):
    (path := tmp_path / "axial.csv").write_text(text)
    assert bayesdd.read(path).points.channel.tolist() == ["Ht+", "Ht-"]
    assert bayesdd.read(path, where={"channel": "Ht"}).value.tolist() == [1.2, 0.2]
    assert bayesdd.read(path, where={"channel": "Ht+"}).value.tolist() == [1.2]
