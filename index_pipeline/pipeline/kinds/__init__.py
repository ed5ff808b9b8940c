"""The kinds of index, behind one interface. This is the only place that chooses between them."""

from index_pipeline.engine.other_index import KnownIndices, market_beside
from index_pipeline.pipeline.kinds.basket import Basket
from index_pipeline.pipeline.kinds.derived import Derived
from index_pipeline.pipeline.kinds.kind import Kind
from index_pipeline.pipeline.load_inputs import Inputs
from index_pipeline.pipeline.other_indices import answers_in
from index_pipeline.pipeline.parents import ParentIndices, parents_read_by
from index_pipeline.rulebooks.index_columns import indices_read
from index_pipeline.rulebooks.model import Rulebook
from index_pipeline.store.known_indices import known_to_stored
from index_pipeline.store.manifests import Section
from index_pipeline.store.metadata import CommitKind
from index_pipeline.store.stored_index import StoredIndex


def kind_class(index: Rulebook | StoredIndex) -> type[Kind]:
    """Choose an index's kind."""
    return Derived if index.is_derived else Basket


def kind_of(
    rulebook: Rulebook, inputs: Inputs, parents: ParentIndices, known: KnownIndices | None = None
) -> Kind:
    """Set an index's rules beside what they are to be calculated on."""
    return kind_class(rulebook)(rulebook, inputs, parents, known)


def kind_as_stored(stored_index: StoredIndex, inputs: Inputs | None = None) -> Kind:
    """The same, with the rules, inputs and parents that its last day was calculated on."""
    pointer = stored_index.metadata.inputs
    inputs = inputs or Inputs.of(Section.load(stored_index.commit.root, pointer))
    rulebook, known = stored_index.rulebook, known_to_stored(stored_index)
    kind = kind_of(rulebook, inputs, parents_read_by(stored_index), known)
    if indices_read(rulebook):
        # One that reads it back may have been published, or restated, only after it.
        kind.market = market_beside(known, rulebook, inputs.market, answers_in(stored_index))
        if stored_index.metadata.kind is CommitKind.RESTATEMENT:
            kind.known = {index_id: known[index_id] for index_id in known.keys() & kind.parents}
    return kind
