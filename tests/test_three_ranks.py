"""Starts the tests that are not marked serial again on three ranks, with a third of their cases."""

import pytest
from helpers import PROJECT, succeed

# Parts of the names of tests that take long on three ranks, and whose messages others send too.
LONG = """
core_in_a_shell_with another_start_of_a_stage unstable_step_ends thin_layer_restores
mesh_from_arrays_is_adapted uniform_boxes chain_of_spheres each_degenerate_mode weak_or_short_change
mode_is_saved_and_filmed sphere_gains_the_volume acts_as_two_cells short_pulse_after_a_long_rest
uncoupled_body_changes_no_lifetime stray_field_bends_m lifetime_counts_both one_cell_is_like_four
pc2_keeps_second_order pulse_does_the_same plate_one_cell_thick a_cad_file shifted_cell_is_the_same
helices_converge all_these_solids demagnetising_factors_of_boxes weak_fast_field ring_for_long
frame_catches_a_wall speed_of_the_one_dimensional holds_the_ferromagnet_of_their
"""


@pytest.mark.serial
@pytest.mark.timeout(2400)
def test_on_three_ranks():
    options = "-q", "-p", "no:cacheprovider", "--capture=sys", "--sample"
    options += "-k", f"not ({' or '.join(LONG.split())})"
    said = succeed("-m", "pytest", *options, "tests", ranks=3, cwd=PROJECT, timeout=2380)
    assert said.count(" passed") == 3
