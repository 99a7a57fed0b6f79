"""The sizes past which input is refused, before anything is allocated for it."""

from typing import NamedTuple

from bayesdd.errors import InputError


class Limit(NamedTuple):
    most: int
    unit: str
    remedy: str

    def check(self, size: float, what: str) -> None:
        if size > self.most:
            raise InputError(f"{what}: {size:,.0f} {self.unit}, but the limit is {self.most:,}. {self.remedy}")


# Longer lists of points are worked through in parts of this size.
POINTS_AT_ONCE = 2000

TEXT_BYTES = Limit(10**9, "bytes of text", "Use the HDF5 form, which is smaller and far faster.")
ARRAY_BYTES = Limit(4 * 10**9, "bytes of numbers", "Split it, for instance by channel.")
POINTS_IN_A_FILE = Limit(10**6, "points", "Split it, for instance by channel.")
POINTS_IN_A_GRID = Limit(10**6, "points", "Use a coarser grid.")
POINTS_IN_A_FIT = Limit(12_000, "points in one fit", "Average the points that have equal kinematics.")
POINTS_IN_A_PLAN = Limit(8_000, "targets and candidates", "Plan with fewer at a time.")
SOURCES_IN_A_FIT = Limit(50, "sources in one fit", "Give one source to the points of one calculation, or fit fewer.")
SAMPLES = Limit(100_000, "samples", "Bin them, or give their covariance.")
PDF_MEMBERS = Limit(2_000, "members", "Give a set with fewer replicas.")
PDF_FILE_BYTES = Limit(2 * 10**7, "bytes in one file of an LHAPDF set", "Give a set with a coarser grid.")
PDF_SET_BYTES = Limit(4 * 10**9, "bytes in an LHAPDF set", "Give a set with fewer replicas.")
KNOTS = Limit(200, "knots", "Use a coarser mesh.")
VERTICES = Limit(5_000, "vertices in the (β, α) plane", "Use a coarser mesh.")
RESULT_BYTES = Limit(8 * 10**9, "bytes of results", "Ask for fewer draws or points, or use a coarser mesh.")
