"""The kinds of index, behind one interface. This is the only place that chooses between them."""

from index_pipeline.pipeline.kinds.basket import Basket
from index_pipeline.pipeline.kinds.derived import Derived
from index_pipeline.pipeline.kinds.kind import Kind
from index_pipeline.pipeline.load_inputs import Inputs
from index_pipeline.pipeline.parents import ParentIndices, parents_read_by
from index_pipeline.rulebooks.model import Rulebook
from index_pipeline.store.manifests import Section
from index_pipeline.store.stored_index import StoredIndex


def kind_class(index: Rulebook | StoredIndex) -> type[Kind]:
    """Choose an index's kind."""
    return Derived if index.is_derived else Basket


def kind_of(rulebook: Rulebook, inputs: Inputs, parents: ParentIndices) -> Kind:
    """Set an index's rules beside what they are to be calculated on."""
    return kind_class(rulebook)(rulebook, inputs, parents)


def kind_as_stored(stored_index: StoredIndex) -> Kind:
    """The same, with the rules, inputs and parents that its last day was calculated on."""
    inputs = Inputs.of(Section.load(stored_index.commit.root, stored_index.metadata.inputs))
    return kind_of(stored_index.rulebook, inputs, parents_read_by(stored_index))
