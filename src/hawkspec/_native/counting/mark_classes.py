"""Events sorted into the classes of their marks."""

from hawkspec._native.compiling.jit import Array, helper, kernel, unsigned


@kernel
def classify(marks: Array, edges: Array, classes: Array, sizes: Array) -> None:
    """A mark's class is the number of edges below it. Both outputs start as zeros."""
    sizes[0] = len(marks)
    for m in range(len(edges)):
        edge, above = edges[m], 0
        for n in range(len(marks)):
            classes[n] += marks[n] > edge
            above += marks[n] > edge
        sizes[m] -= above
        sizes[m + 1] = above


@helper
def group_by_class(values: Array, classes: Array, places: Array, out: Array) -> None:
    """Write each class's values in order, from its place in `out` on."""
    for n in range(len(values)):
        m = unsigned(classes[n])
        out[unsigned(places[m])] = values[n]
        places[m] += 1


group = kernel(group_by_class)


@kernel
def sample_classes(
    marks: Array, classes: Array, waits: Array, strides: Array, places: Array, kept: Array
) -> None:
    """Keep a mark of class m whenever ``waits[m]`` others have passed, and then wait a stride."""
    for n in range(len(marks)):
        m = classes[n]
        if not waits[m]:
            kept[m, places[m]], waits[m] = marks[n], strides[m]
            places[m] += 1
        waits[m] -= 1
