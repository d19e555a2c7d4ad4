import asyncio

from providers.fairness import let_others_go_first


async def test_a_light_task_gets_a_turn_between_any_two_heavy_ones():
    order = []

    async def heavy():
        await let_others_go_first()
        order.append("heavy")

    together = asyncio.gather(*(heavy() for _ in range(4)))
    while not together.done():
        order.append("light")
        await asyncio.sleep(0)
    assert order.count("heavy") == 4 and "heavy heavy" not in " ".join(order)
