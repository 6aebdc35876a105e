"""The time to read model files at their size limits, and to build their generators."""

import random

from timing import seconds

import slimlab as sl
from slimlab.files.model import formulas, limits


def model(cells, states, reactions, more=""):
    return f"cells = {cells}\nstates = {states}\nreactions = [{','.join(reactions)}]\n{more}"


def sized(sizes, reactions):
    return f"sizes = {sizes}\nreactions = [{','.join(reactions)}]"


def change(steps, rate):
    return f'{{change={steps},rate="{rate}"}}'


def rules(states, width, count):
    """Rules between states drawn at random, so that they share no structure."""
    draw = random.Random(0)

    def side():
        return "+".join(str(draw.randrange(states)) for _ in range(width))

    return [f'{{rule="{side()}->{side()}",rate={draw.random()}}}' for _ in range(count)]


def longest(term):
    return "+".join([term] * (formulas.MOST_CHARACTERS // (len(term) + 1)))


def cases():
    one, two, three = limits.MOST_STATES.values()
    cells, most = limits.MOST_CELLS, limits.MOST_REACTIONS
    queues = [change([-1, 1], "x>y"), change([1, -1], "y>x"), change([1], "1")]
    counts = [change([k % 20 + 1], f"x/{k + 1}") for k in range(most)]
    triples = [change(steps, "abs(x-y)/(1+abs(y-z))") for steps in ([-1, 0, 1], [1, 0, -1]) * 4]
    named = "[rates]\nk0=1\n" + "".join(f'k{k + 1}="k{k}+1"\n' for k in range(50_000))
    start = f"start=[{'0,' * cells}]"
    return {
        f"{cells:,} cells, 20 rules, a listed start": model(cells, 6, rules(6, 2, 20), start),
        f"9 cells of {one:,} states, {most:,} formulas": model(9, one, counts),
        f"{two} states, queues with rates of full rank": model(20, two, queues),
        f"{two} states, 500 two-cell rules": model(20, two, rules(two, 2, 500)),
        f"{three} states, 8 three-cell formulas": model(20, three, triples),
        f"{three} states, 200 three-cell rules": model(20, three, rules(three, 3, 200)),
        f"{limits.MOST_TABLES:,} places with rates of their own": model(
            limits.MOST_TABLES, 4, [change([-1, 1], "x*(1+i/d)")]
        ),
        f"{two} states, 8 places with rates of full rank": model(
            9, two, [change([-1, 1], "(x>y)*(1+i)")]
        ),
        f"{cells:,} cells of 5 sizes, 20 rules": sized(
            [2, 3, 4, 5, 6] * (cells // 5), rules(2, 2, 20)
        ),
        "Formulas of 245,000 numbers, names and signs": model(
            3, 4, [change([1], longest("x"))] * 490
        ),
        "Formulas of 10^8 operations": model(3, two, [change([1, 1], longest("x^(y/99)"))] * 13),
        "50,000 named rates, each from the last": model(3, 2, [], named),
    }


def few_cells():
    """These are only read, as the solvers need no blocks of their generators."""
    most, binding = limits.MOST_STATES_OF_FEW, change([-1, -1, 1], "x*y")
    gene = [change([0, 1], "x"), change([-1], "x"), '{rule="9999->0",rate=1}']
    count, draw = limits.MOST_SPECIES, random.Random(0)
    species = "{" + ",".join(f"X{k}=90" for k in range(count)) + "}"
    pairs = [
        '{{rule="X{}+X{}->X{}",rate=1}}'.format(*draw.sample(range(count), 3))
        for _ in range(limits.MOST_REACTIONS)
    ]
    return {
        f"sizes = [2, {most}], a gene": sized([2, most], gene),
        "sizes = [4096, 4096], 2^24 rates": sized([4096, 4096], [change([-1, 1], "x*y")]),
        "sizes = [256, 256, 256], 2^24 rates": sized([256] * 3, [binding]),
        f"{count:,} named species, {limits.MOST_REACTIONS:,} reactions": sized(species, pairs),
    }


def main():
    reference = seconds(lambda: sl.models.toll_station(2000).generator())[0]
    print(f"The yardstick, the toll station's generator at d = 2,000, takes {reference:.2f} s.\n")
    print("| File | Reading | Generator | Both / yardstick |\n|---|---|---|---|")
    for name, text in cases().items():
        reading, system = seconds(lambda text=text: sl.ReactionSystem.from_text(text))
        building = seconds(lambda system=system: system.generator().ranks)[0]
        ratio = (reading + building) / reference
        print(f"| {name} | {reading:.2f} s | {building:.2f} s | {ratio:.1f} |", flush=True)
    for name, text in few_cells().items():
        reading = seconds(lambda text=text: sl.ReactionSystem.from_text(text))[0]
        print(f"| {name} | {reading:.2f} s | | {reading / reference:.1f} |", flush=True)


if __name__ == "__main__":
    main()
