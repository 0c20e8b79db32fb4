"""Makes delayed inputs arrive, which mosaik's cache drops before their delay is over.

mosaik prunes its cache without regard to `time_shifted`, and then supplies None. With
`cache=False` it queues each value for its receiver instead, and loses none.
"""

from typing import Any

from ..errors import InputError


def queue_delayed_inputs(proxy: Any) -> bool:
    """Before the first step, have mosaik queue one simulator's delayed inputs, whatever its cache.

    `proxy` is the simulator's `mosaik`. Returns False where the World's connections cannot be
    reached, as from another process.
    """
    try:
        receiver = getattr(proxy, "_remote", proxy).sim  # mosaik 3.7 wraps it, to trace calls
        pulled = receiver.pulled_inputs
        from mosaik.simmanager import PushDescription
    except (AttributeError, ImportError):
        return False
    for sender, delay in [key for key in pulled if key[1].tiers[0]]:
        initial = sender.outputs.get(-delay.tiers[0], {})
        for link in pulled.pop((sender, delay)):
            (source, output), (eid, attribute) = link.src_port, link.dest_port
            push = PushDescription(receiver, delay, link.dest_port, link.transform)
            sender.output_to_push.setdefault(link.src_port, []).append(push)
            value = initial.get(source, {}).get(output)
            held = receiver.persistent_inputs.setdefault(eid, {}).setdefault(attribute, {})
            held[f"{sender.sid}.{source}"] = None if value is None else link.transform(value)
    return True


def refuse_lost_inputs(inputs: dict[str, Any], time: int) -> None:
    """For a simulator whose inputs are not queued, to which None may be a value that was lost.

    What our simulators send each other, under names with an underscore, is checked on receipt.
    """
    for eid, attributes in inputs.items():
        for attribute, sources in attributes.items():
            lost = [source for source, value in sources.items() if value is None]
            if lost and not attribute.startswith("_"):
                raise InputError(
                    f"{eid}.{attribute} got None from {lost[0]} at time {time}. If that connection "
                    "is time_shifted, mosaik has dropped the value: start the World with "
                    "cache=False. Otherwise have the source send a number."
                )
