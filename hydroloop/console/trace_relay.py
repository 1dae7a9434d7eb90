"""A controller's trace, passed to another process piece by piece as it grows."""

from collections.abc import Callable
from dataclasses import dataclass

from controller.trace import Trace


@dataclass(frozen=True)
class TraceNews:
    """What has changed in a trace: its lists hold only the new entries."""

    part: Trace

    def add_to(self, trace: Trace) -> None:
        trace.plans += self.part.plans
        trace.doses += self.part.doses
        trace.log += self.part.log
        trace.plans_failed, trace.solving = self.part.plans_failed, self.part.solving


class TraceRelay:
    """Sends the news of a trace, from which the receiver keeps an equal one."""

    def __init__(self, send: Callable[[TraceNews], object]) -> None:
        self._send, self._trace, self._sent = send, Trace(), Trace()

    def follow(self, trace: Trace) -> None:
        """Name the trace to send. It must begin with all that was sent before."""
        self._trace = trace

    def send_news(self) -> None:
        """Send what has changed since the last call, if anything has."""
        trace, sent = self._trace, self._sent
        part = Trace(
            plans=trace.plans[len(sent.plans) :],
            plans_failed=trace.plans_failed,
            doses=trace.doses[len(sent.doses) :],
            log=trace.log[len(sent.log) :],
            solving=trace.solving,
        )
        if part != Trace(plans_failed=sent.plans_failed, solving=sent.solving):
            news = TraceNews(part)
            news.add_to(sent)
            self._send(news)
