"""Small catalogues, as a shop's two files."""

import random


def write_folder(folder, items, interactions):
    """Each file is given as its lines."""
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "items.csv").write_text("\n".join(items))
    (folder / "interactions.csv").write_text("\n".join(interactions))
    return folder


def clubs(folder, visits=600, items=120):
    """Each visitor keeps to one club of 30 items, so what they took before says what they take next."""
    rng = random.Random(1)
    rows = ["time,visitor,item"]
    for visit in range(visits):
        visitor = rng.randrange(visits // 3)
        for number in rng.sample(range(30), 2):
            rows.append(f"{1_700_000_000 + 7200 * visit},v{visitor},i{visitor % 4 * 30 + number}")
    feed = [f"i{n},Club {n // 30} thing number {n},club-{n // 30},{5 + n}.50" for n in range(items)]
    return write_folder(folder, ["id,title,category,price", *feed], rows)
