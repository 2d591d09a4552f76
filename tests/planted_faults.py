"""Plants faults in the CUDA kernels, one at a time, and checks that the emulated tests catch each.

Run `python -m tests.planted_faults [WORD ...]`, for all faults or those whose name has a word. It
works on a copy of the project, and exits with 1 unless each fault fails tests that pass without it.
"""

import contextlib
import functools
import os
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from tests.emulator.modules import CACHE
from tests.processes import ROOT

CHECK = "tests/backends/test_check.py::test_the_first_round_compares_every_kernel_in_every_type"
LATE = "tests/backends/test_device.py::test_offsets_past_two_to_the_31"
QUERY, PAIRS = "tests/covering/test_query.py", "tests/covering/test_derandomize.py"
DISTANCES, ANALYSES = "tests/oracle/test_distances.py", "tests/oracle/test_analyses.py"
ELIMINATION, ROUTES = "tests/oracle/test_elimination.py", "tests/oracle/test_routes.py"
REPAIR = "tests/paths/test_repair.py"
ARRAYS, HUGE = "tests/covering/test_arrays.py", "tests/covering/test_huge.py"
LOADS = "tests/oracle/test_loads.py"
SINGLE = "tests/covering/test_single.py"
PATIENCE = 600  # seconds, several times what the slowest of these tests takes
PLAIN_ADD = "template <class T>\nT plain_add(T* to, T more) { return (*to += more) - more; }\n#define atomicAdd plain_add\n"

# The name, which starts with a kernel's; the file; the right text; the wrong; the tests to run.
FAULTS = [
    *((f"{kernel}: atomicAdd is a plain addition", file, "\nPER_", None, tests) for kernel, file, tests in [
        ("find_misses", "check.cu", PAIRS), ("walk_on", "walk.cu", "tests/paths/test_walk.py"), ("mark_implied", "pruning.cu", PAIRS),
        ("decide_elements", "scoring.cu", PAIRS), ("weigh_outcomes", "outcomes.cu", ANALYSES)]),
    ("route_demands: traffic runs through a terminal", "loads.cu", "if (!may_enter(node)) continue;", "", LOADS),
    ("reroute_demands: a failed arc keeps its share", "loads.cu", "if (!down[arc >> 1] && arcs_left[flow.head_of(arc)] != LOST) send", "if (arcs_left[flow.head_of(arc)] != LOST) send", LOADS),
    ("reroute_demands: atomicAdd is a plain addition", "loads.cu", "atomicAdd((u64*)load, (u64)more);", "*load += more;", LOADS),
    ("keep_largest_changes: the cause is in the wrong batch", "loads.cu", "first_number + cause", "cause", LOADS),
    ("find_misses: shared scratch", "check.cu", "words.of(warp_index())", "words.of(0)", PAIRS),
    ("search_pairs: shared scratch", "search.cu", "csr.m;\n    const i64 worker = warp_index()", "csr.m;\n    const i64 worker = 0", DISTANCES),
    ("scenario_matrix: shared scratch in the repair", "repair.cuh", "all.marks.of(warp_index())", "all.marks.of(0)", REPAIR),
    ("scenario_matrix: a run goes on below another failure", "repair.cuh", "if (below >= 0) atomicOr", "if (below < -1) atomicOr", REPAIR),
    ("scenario_matrix: a failed edge makes an offer", "repair.cuh", "vote = !down[offer.tie & LOW];", "", REPAIR),
    ("scenario_matrix: a top makes no offer to its parent", "repair.cuh", "top, top + 1, least.shift", "top, top, least.shift", REPAIR),
    ("scenario_matrix: stops stay for the next repair", "repair.cuh", "fill_bits(stops(), first, end, false);", "", REPAIR),
    ("list_slacks: a terminal makes offers", "trees.cuh", " || !passes_on(from.x)) return", ") return", REPAIR),
    ("list_slacks: parallel arcs to a parent share a place", "trees.cuh", " || atomicExch(slacks.starts + tail, 1)", "", REPAIR),
    ("list_slacks: forgets a hub's earlier rounds", "trees.cuh", "row.before - done", "row.before", REPAIR),
    ("list_slacks: forgets failed nodes", "trees.cu", "may_fail[csr.m + node] || ", "", REPAIR),
    ("sum_volumes: forgets earlier rounds", "impact.cu", "total + warp_prefix_sum", "warp_prefix_sum", REPAIR),
    ("walk_on: offers are not ordered by hops", "trees.cuh", "hops_part(label[from.x]) - hops_before + HOP", "0 * hops_before", "tests/paths/test_walk.py"),
    ("trace_family: an anchor need be no target", "single_check.cu", "parent < 0 || is_listed(parent) ? parent", "true ? parent", SINGLE),
    ("trace_family: a step forgets its node", "single_check.cu", "if (rules.nodes_fail) kept &=", "if (false) kept &=", SINGLE),
    ("check_failures: nothing serves the targets above", "single_check.cu", "if (anchor >= 0 &&", "if (anchor < -1 &&", SINGLE),
    ("check_failures: a subgraph need not remove the failure", "single_check.cu", "node, word) & removing(word)", "node, word)", SINGLE),
    ("check_failures: tips below the failure keep their paths", "single_check.cu", " & ~below;", ";", SINGLE),
    ("count_uses: counts a path once", "single_greedy.cu", "atomicAdd(uses + path_of[pair], 1)", "atomicOr(uses + path_of[pair], 1)", SINGLE),
    ("copy_paths: takes the first paths", "single_greedy.cu", "pairs.starts[chosen[path]]", "pairs.starts[path]", SINGLE),
    ("index_paths: counts paths for pairs", "single_greedy.cu", "(u64)uses[path]", "1ull", SINGLE),
    ("choose_elements: puts nothing back", "single_greedy.cu", "surplus < 0 ? -1 : 0", "0", SINGLE),
    ("choose_elements: losses stay for the next subgraph", "single_greedy.cu", "        own.losses[element] = 0;\n", "", SINGLE),
    ("decide_elements: no barrier between a block's steps", "scoring.cu", "if (done) __syncthreads();", "", PAIRS),
    ("echo_struct: reads the wrong field", "probe.cu", "row[2] = probe.real", "row[2] = probe.integer", CHECK),
    ("fill_tables: converges without `high`", "tables.cu", " || high != old_high", "", CHECK),
    ("sample_rows: a row offset of 32 bits", "sampling.cu", "row = rows + item * stride", "row = rows + (i32)(u32)(item * stride)", LATE),
    ("sample_rows: no barrier between levels", "sampling.cu", "            __syncwarp();\n", "", QUERY),
    ("pack_sampled: skips the top level", "packing.cu", "level >= 0; --level", "level > 0; --level", QUERY),
    ("pack_stored: ignores the level", "packing.cu", " + level_word + word];", " + word];", ARRAYS),
    ("query_sampled: a node of 32 bits", "descent.cuh", "i64 child = node * shape.branching;", "i64 child = (u32)(node * shape.branching);", HUGE),
    ("query_sampled: skips the rest of a word", "descent.cuh", "child = (child | 63) + 1", "child += 64", QUERY),
    ("reduce_stored: lanes do not meet", "reduce.cu", "int mask = 16", "int mask = 8", ARRAYS),
    ("reduce_sampled: leaves out the first tree", "reduce.cu", "sampler, 0, trees", "sampler, 1, trees", ARRAYS),
    ("reduce_algebraic: NaN loses", "reduce.cu", " || value != value", "", ARRAYS),
    ("normalize_sets: keeps repeats", "query.cu", "if (place && row[place - 1] == element) continue;", "", QUERY),
    ("descend: only the first word of children", "descent.cuh", "child += 64", "child = last", QUERY),
    ("intersect: forgets earlier words", "query.cu", "starts[item] + found + through", "starts[item] + through", QUERY),
    ("rank_sets: counts a value twice", "descent.cuh", "previous < value", "previous <= value", QUERY),
    ("gather_hits: skips lanes", "hits.cu", "index += 32", "index += 64", QUERY),
    ("grow_trees: runs through terminals", "csr.cuh", "csr.no_transit[to.x] || ", "", REPAIR),
    ("grow_trees: siblings start anew in each round", "trees.cuh", "elder < 0 ? positions[above] + 1 : ends[positions[elder]]", "positions[above] + 1", REPAIR),
    ("grow_trees: no barrier between levels", "trees.cuh", "level > 0; --level) {\n            __syncwarp();", "level > 0; --level) {", REPAIR),
    ("tree_distances: shared scratch", "detours.cu", "worker = thread_index();\n    const i64 width", "worker = 0;\n    const i64 width", DISTANCES),
    ("tree_distances: misses a subtree's root", "detours.cu", "root <= position &&", "root < position &&", DISTANCES),
    ("search_pairs: a route's place is not reserved", "search.cu", "routes.starts[item] = start;", "routes.starts[item] = 0;", ROUTES),
    ("reopening_gains: a terminal passes on", "reopening.cu", "if (!csr.passes_on(node, flood.roots[row])) continue;", "", "tests/planning/test_protection.py"),
    ("reopening_gains: shared scratch", "reopening.cu", "worker = thread_index()", "worker = 0", "tests/planning/test_protection.py"),
    ("list_marks: forgets earlier rounds", "query.cu", "row[size + votes_below(votes)]", "row[votes_below(votes)]", "tests/oracle/test_masks.py"),
    ("count_dirty: counts one way only", "elimination.cu", "(u64*)most, (u64)rows)", "(u64*)most, (u64)rows / 2)", ELIMINATION),
    ("customize_lanes: no barrier between heights", "elimination.cu", "{0, 1});\n            __syncthreads();", "{0, 1});", ELIMINATION),
    ("customize_lanes: all teams take the same arcs", "elimination.cu", "return own * blockDim.x + threadIdx.x;", "return threadIdx.x;", ELIMINATION),
    ("meet_lanes: a lane climbs with the others", "elimination.cu", "is_below(tree, start, node) ? own :", "true ? own :", ELIMINATION),
    ("customize_lanes: lowers without an atomic", "elimination.cu", "{ atomicMin(target, length); }", "{ *target = smaller(*target, length); }", ELIMINATION),
    ("customize_lanes: a failed spare takes over", "elimination.cu", "holds(sets, row, tree.spares[last])", "false", ELIMINATION),
    ("customize_lanes: the same summary both ways", "elimination.cu", "tree.summaries[mirror]", "tree.summaries[first + index]", ELIMINATION),
    ("meet_lanes: climbs to the target along the upward lengths", "elimination.cu", "climb(metric, 1,", "climb(metric, 0,", ELIMINATION),
    ("sweep_lanes: a failed node is at 0 from itself", "elimination.cu", "is_down ? (Length)tree.infinity", "is_down ? (Length)0", ELIMINATION),
    ("write_matrix: no barrier before the tile is read", "elimination.cu", "        __syncthreads();\n        FOR_BLOCK_WARPS(set,", "        FOR_BLOCK_WARPS(set,", ELIMINATION),
    ("lane_impact: the last of equal stretches", "elimination.cu", "counted.targets[pair] < target", "counted.targets[pair] > target", ELIMINATION),
    ("table_distances: reads half a word", "tables.cu", "leaf < 64 && bits", "leaf < 32 && bits", DISTANCES),
    ("scenario_impact: the last of equal stretches", "impact.cu", "warp_least(worst == most ? (u32)target : ~0u)", "-warp_least(worst == most ? -target : 1)", REPAIR),
    ("add_shares: the last of equal sources", "impact.cu", "share[3] > worst", "share[3] >= worst", "tests/oracle/test_impact.py"),
    ("walk_on: a child of another branch spares a pair", "walk.cu", "[to.x] < larger(depth - 1, 0)", "[to.x] < 0", "tests/covering/test_ties.py"),
    ("walk_on: keeps steps of earlier batches", "walk.cu", "walker.level(walks.old_step, level)[node] = -1", "", "tests/paths/test_walk.py"),
    ("link_paths: reads paths one way only", "pruning.cu", "bool backward = forward", "bool backward = false", PAIRS),
    ("select_pairs: forgets earlier rounds", "pruning.cu", "place += __popc(votes)", "place = __popc(votes)", PAIRS),
    ("index_pairs: counts elements that the parent keeps", "scoring.cu", "if (matters[element]) length", "length", PAIRS),
    ("decide_elements: no barrier after moving", "scoring.cu", "        __syncthreads();\n        if (step < last)", "        if (step < last)", PAIRS),
    ("decide_elements: weeding moves the end of F", "scoring.cu", "bounds[1] = in_sets;", "", PAIRS),
    ("route_pairs: loses the first child", "scoring.cu", "if (child < 0)", "if (child <= 0)", PAIRS),
    ("find_unserved: one hop too few", "definition.cu", "hops < max_hops", "hops + 1 < max_hops", "tests/covering/test_verify.py"),
    ("find_extremes: keeps a stale set", "outcomes.cu", "atomicExch(best, NO_WITNESS)", "(void)best", ANALYSES),
    ("sum_changes: ignores the distance before", "outcomes.cu", "sign >= -1", "sign > -1", ANALYSES),
    ("spread_changes: no alternating sign", "outcomes.cu", " * (1 - 2 * (more & 1))", "", ANALYSES),
    ("shortlist_sets: no barrier between subsets", "outcomes.cu", " - first);\n            __syncwarp();", " - first);", ANALYSES),
]  # fmt: skip


def tested(copy, tests):
    """Return the finished run of the emulated tests, or None if it did not end."""
    options = "-qx", "--tb=line", "-p", "no:cacheprovider", "-m", "emulated"
    command = [sys.executable, "-m", "pytest", *options, tests]
    variables = os.environ | {"GPURPC_TEST_NO_SHRINKING": "1", "GPURPC_TEST_STRICT": "1"}
    with contextlib.suppress(subprocess.TimeoutExpired):
        return subprocess.run(
            command, timeout=PATIENCE, cwd=copy, capture_output=True, text=True, env=variables
        )


@functools.cache
def require_passing(copy, tests):
    run = tested(copy, tests)
    assert run, f"{tests} does not end, even without a fault"
    assert run.returncode == 0, f"{tests} fails without a fault:\n{run.stdout}"


def outcome(copy, file, right, wrong, tests):
    """Return whether the tests catch a fault, and how."""
    require_passing(copy, tests)
    (path,) = (copy / "kernels").rglob(file)
    text = path.read_text()
    path.write_text(PLAIN_ADD + text if wrong is None else text.replace(right, wrong))
    run = tested(copy, tests)
    path.write_text(text)
    if run is None:
        return False, "NO ANSWER in time"
    if run.returncode < 0:
        return True, f"a crash, by the signal {-run.returncode}"
    assert run.returncode in (0, 1), f"{run.returncode}: {run.stdout}{run.stderr}"
    assert "CalledProcessError" not in run.stdout, f"{file} does not compile with this fault"
    found = re.search(r"a race between \S+ and \S+|an access outside", run.stdout)
    symptom = found[0] if found else "a wrong result"
    return (True, symptom) if run.returncode else (False, "UNSEEN")


def main(words):
    unseen = 0
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder)
        for part in ("gpurpc", "kernels", "tests", "bench"):
            shutil.copytree(ROOT / part, copy / part)
        shutil.copy(ROOT / "pyproject.toml", copy)
        CACHE.mkdir(exist_ok=True)
        (copy / CACHE.name).symlink_to(CACHE)
        for name, *fault in FAULTS:
            if not words or any(word in name for word in words):
                is_caught, symptom = outcome(copy, *fault)
                unseen += not is_caught
                print(f"{name}: {symptom}", flush=True)
    return int(unseen > 0)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
