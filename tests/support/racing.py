"""A process that makes each call it is sent on an event log, from several threads, when all racers are ready."""

from concurrent.futures import ThreadPoolExecutor

from event_store import EventLog
from tests.support.coupons import outcome


def issue(log, coupon, limits):
    return log.coupons.issue(coupon, limits=limits)


def redeem(log, code, order_id):
    return outcome(log.coupons, code, order_id=order_id)


def append(log, events):
    return log.append(events).stored


def race(url, barrier, calls):
    with EventLog(url) as log, ThreadPoolExecutor(4) as threads:
        log.warm_up()
        barrier.wait(timeout=120)
        return list(threads.map(lambda call: call[0](log, *call[1:]), calls))
