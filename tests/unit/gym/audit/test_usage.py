"""The record of a run's steps, and of its uses of the env beyond `reset` and `step`."""

from concurrent.futures import ThreadPoolExecutor

from flowline_gym import load_line
from flowline_gym.audit.usage import note_use, recording, scoring
from support import make
from support.run_records import stepped

LINE = load_line("one-failure")


def step_and_note_a_use():
    stepped(make(LINE))
    note_use("solves the model")


def test_a_thread_that_was_scoring_before_a_record_began_adds_to_it_only_afterwards():
    block = scoring()
    with ThreadPoolExecutor(1) as other_thread:
        other_thread.submit(block.__enter__).result()
        with recording(LINE) as record:
            other_thread.submit(step_and_note_a_use).result()
            assert (record.steps(), record.uses()) == (0, [])

            other_thread.submit(block.__exit__, None, None, None).result()
            other_thread.submit(step_and_note_a_use).result()
            assert (record.steps(), record.uses()) == (1, ["solves the model"])


def test_each_record_has_only_its_own_steps():
    for steps in (2, 1):
        with recording(LINE) as record:
            for _ in range(steps):
                step_and_note_a_use()
            assert (record.steps(), record.uses()) == (steps, ["solves the model"])
