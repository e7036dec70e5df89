"""Wrappers around real primitives: one that counts, and faults to inject."""

import itertools
from types import SimpleNamespace

from qiskit.primitives import BaseSamplerV2, DataBin, PrimitiveResult, SamplerPubResult
from qiskit.primitives.containers.sampler_pub import SamplerPub
from qiskit_aer.primitives import SamplerV2 as AerSampler


class Counting(BaseSamplerV2):
    """Counts what it is sent, and holds each job to the rules of IBM's service.

    ``fault(job number, wait number)`` returns the error that ``result()`` should raise, if any.
    """

    def __init__(self, inner=None, fault=None):
        self.inner = inner or AerSampler()
        self.fault = fault
        self.jobs = self.shots = 0
        self.circuits = []

    def run(self, pubs, *, shots=None):
        pubs = [SamplerPub.coerce(pub, shots) for pub in pubs]
        assert len({pub.shots for pub in pubs}) == 1
        assert 0 < sum(pub.size * pub.shots for pub in pubs) <= 10_000_000
        self.circuits += [pub.circuit for pub in pubs]
        self.jobs += 1
        return _Job(self, self.jobs, self.inner.run(pubs))


class _Job:
    def __init__(self, owner, number, job):
        self.owner, self.number, self.job = owner, number, job
        self.waits = itertools.count(1)

    def result(self):
        result = self.job.result()
        if self.owner.fault and (error := self.owner.fault(self.number, next(self.waits))):
            raise error
        for pub in result:
            bits = pub.join_data()
            self.owner.shots += bits.size * bits.num_shots
        return result


def one_in_five(job, wait):
    return job % 5 == 0 and RuntimeError("The job failed.")


class Altered(BaseSamplerV2):
    """Aer's Sampler, whose bits pass through ``change``."""

    def __init__(self, change):
        self.inner, self.change, self.jobs = AerSampler(), change, 0

    def run(self, pubs, *, shots=None):
        self.jobs += 1
        answers = [
            DataBin(**{name: self.change(bits) for name, bits in each.data.items()})
            for each in self.inner.run(pubs, shots=shots).result()
        ]
        return SimpleNamespace(result=lambda: PrimitiveResult(map(SamplerPubResult, answers)))
