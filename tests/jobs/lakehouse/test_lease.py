"""The lease, on each kind of mark. Two `Lease` objects share nothing but the marks, as two machines do."""

import threading
import time
from concurrent.futures import ThreadPoolExecutor
from secrets import token_hex

import pytest
from pyspark.errors import AnalysisException

from shelfwise_jobs.runtime.engine.files import in_hadoop
from shelfwise_jobs.runtime.engine.sessions import configured
from shelfwise_jobs.runtime.warehouse import lease
from shelfwise_jobs.runtime.warehouse.lease import Lease, LeaseLost
from shelfwise_jobs.runtime.warehouse.locks import CatalogMarks, HadoopMarks, ObjectMarks


class Marks:
    def __init__(self, *made):
        self.made, self.lock = set(made), threading.Lock()

    def numbers(self):
        with self.lock:
            return list(self.made)

    def make(self, number):
        with self.lock:
            absent = number not in self.made
            self.made.add(number)
        return absent

    def remove(self, number):
        with self.lock:
            self.made.discard(number)


class CutOff:
    """One machine's way to the marks, which can fail."""

    def __init__(self, marks):
        self.marks, self.down = marks, False

    def __getattr__(self, name):
        if self.down:
            raise OSError("no route")
        return getattr(self.marks, name)


@pytest.fixture
def brief(monkeypatch):
    monkeypatch.setattr(lease, "SECONDS", 1.0)


def assert_turns(marks, rivals=4, rounds=5):
    counter = [0]

    def add(_):
        own = Lease(marks)
        for _ in range(rounds):
            with own, own:
                seen = counter[0]
                time.sleep(0.01)
                own.confirm()
                counter[0] = seen + 1

    with ThreadPoolExecutor(rivals) as threads:
        list(threads.map(add, range(rivals)))
    assert counter[0] == rivals * rounds and len(marks.numbers()) <= 2 + rivals
    assert not marks.make(max(marks.numbers()))


def test_rivals_take_turns_on_an_object_store(bucket):
    assert_turns(ObjectMarks(bucket))


def test_rivals_take_turns_in_a_catalog(real_spark, schema):
    assert_turns(CatalogMarks(real_spark, schema), rounds=2)


def test_rivals_take_turns_in_a_catalog_without_views(real_spark, schema):
    class NoViews:
        def sql(self, statement):
            if statement.startswith("CREATE VIEW"):
                raise AnalysisException("This catalog does not support views.")
            return real_spark.sql(statement)

    marks = CatalogMarks(NoViews(), schema)
    assert marks.make(1) and not marks.make(1) and marks.numbers() == [1]
    marks.remove(1)
    assert marks.numbers() == []


def test_a_mark_is_made_once_on_a_hadoop_file_system(real_spark, tmp_path):
    name = token_hex(4)
    with configured(real_spark, {f"fs.viewfs.mounttable.m{name}.link./data": tmp_path.as_uri()}):
        marks = HadoopMarks(*in_hadoop(real_spark, f"viewfs://m{name}/data/lease"), conditional=False)
        assert marks.numbers() == [] and marks.make(1) and not marks.make(1) and marks.make(2)
        marks.remove(1)
        assert marks.numbers() == [2]


def test_a_killed_holders_lease_lapses_and_the_wait_is_announced(brief):
    told = []
    with (heir := Lease(marks := Marks(7), lambda: told.append("waiting"))):
        heir.confirm()
        assert min(marks.numbers()) >= 9
    assert told == ["waiting"]


def test_a_living_holder_keeps_the_lease_past_its_time(monkeypatch):
    monkeypatch.setattr(lease, "SECONDS", 2.0)
    marks, order = Marks(), []

    def rival():
        with Lease(marks):
            order.append("rival")

    with Lease(marks):
        (waiter := threading.Thread(target=rival)).start()
        time.sleep(3)
        order.append("holder")
    waiter.join()
    assert order == ["holder", "rival"]


def test_a_holder_that_was_cut_off_may_not_commit_and_cannot_free_its_heir(brief):
    route = CutOff(marks := Marks())
    first, heir = Lease(route), Lease(marks)
    first.__enter__()
    route.down = True
    with heir:
        route.down = False
        with pytest.raises(LeaseLost):
            first.confirm()
        first.__exit__()
        assert max(marks.numbers()) % 2 == 1


def test_a_slow_rival_that_makes_a_removed_mark_again_does_not_hold_the_lease(brief):
    class Stale(Marks):
        answers = [[2]]  # what it saw before others took and freed the lease several times

        def numbers(self):
            return self.answers.pop() if self.answers else super().numbers()

    with Lease(marks := Stale(8)):
        assert min(marks.numbers()) >= 9


def test_a_renewal_whose_answer_is_lost_costs_neither_the_lease_nor_its_release(monkeypatch):
    class Unanswered(Marks):
        def make(self, number):
            made = super().make(number)
            if number == 3:
                raise OSError("no answer")
            return made

    monkeypatch.setattr(lease, "SECONDS", 3.0)
    with (held := Lease(marks := Unanswered())):
        time.sleep(2.5)
        held.confirm()
    assert max(marks.numbers()) % 2 == 0
