"""The swappable parts of the engines, and what a part of your own is given."""

from jmoead.core.draws import Draws
from jmoead.core.population import Population
from jmoead.core.pytree import flag, number, size
from jmoead.parts.adaptation import Adapted, WeightAdaptation
from jmoead.parts.allocation import Allocation, EverySubproblem, Plan
from jmoead.parts.archive import Archive
from jmoead.parts.archive_guidance import ArchiveGuidedAllocation, SurvivalArchive
from jmoead.parts.base import Part, Sizes
from jmoead.parts.constraints import ConstraintHandling, EpsilonLevel, FeasibilityFirst
from jmoead.parts.descent import Descent, Walker
from jmoead.parts.detect_escape import CrowdingOrNicheArchive, DetectAndEscape
from jmoead.parts.exploration import Exploration
from jmoead.parts.front_archives import (
    CrowdingDistanceArchive,
    FrontArchive,
    IndicatorArchive,
    NicheArchive,
    SparsityArchive,
)
from jmoead.parts.front_geometry import FittedGeometry
from jmoead.parts.front_tracking import ArchiveWeights, FrontIdeal, FrontRange
from jmoead.parts.generation_replacement import BestInCone, GenerationReplacement, NeighborhoodSweep
from jmoead.parts.global_replacement import AngleReplacement, GlobalReplacement
from jmoead.parts.hypervolume_archive import HypervolumeArchive
from jmoead.parts.ideal import BestSeen, IdealPoint
from jmoead.parts.intercepts import Intercepts
from jmoead.parts.matching import Interrelationship, StableMatching
from jmoead.parts.mating import Mates, Mating, Pool, RankedMating, UniformMating
from jmoead.parts.mirrored_ideal import MirroredIdeal
from jmoead.parts.mutation import MultiscaleMutation, PolynomialMutation
from jmoead.parts.nearby_replacement import NearbyReplacement
from jmoead.parts.niching import ReferenceNiching
from jmoead.parts.normalization import Normalization, PopulationRange
from jmoead.parts.portfolio import Portfolio
from jmoead.parts.probability_allocation import DiversityAllocation, ImprovementAllocation
from jmoead.parts.rank_allocation import RandomAllocation, RankAllocation
from jmoead.parts.replacement import LargestGain, PoolReplacement, Replacement
from jmoead.parts.scalarizing import (
    PBI,
    AugmentedTchebycheff,
    ModifiedTchebycheff,
    ModifiedWeightedSum,
    Scalarizing,
    Tchebycheff,
    WeightedSum,
)
from jmoead.parts.selection import (
    BinaryTournament,
    CompetitiveSwarm,
    Pairing,
    RandomPairs,
    Selection,
)
from jmoead.parts.sparsity_adaptation import SparsityAdaptation
from jmoead.parts.strengthened import StrengthenedFronts
from jmoead.parts.survival import CrowdedFronts, Standing, Survival
from jmoead.parts.truncation import TruncatedFronts
from jmoead.parts.utility_allocation import UtilityTournament
from jmoead.parts.variation import DE, SBX, Averaging, Chain, Parents, Variation
from jmoead.parts.view import Brood, Contest, Subproblems, View
from jmoead.parts.weights import EvenWeights, FarthestPointWeights, InvertedWeights, Weights
from jmoead.xla.indexing import NO_SLOT

__all__ = [
    "DE",
    "NO_SLOT",
    "PBI",
    "SBX",
    "Adapted",
    "Allocation",
    "AngleReplacement",
    "Archive",
    "ArchiveGuidedAllocation",
    "ArchiveWeights",
    "AugmentedTchebycheff",
    "Averaging",
    "BestInCone",
    "BestSeen",
    "BinaryTournament",
    "Brood",
    "Chain",
    "CompetitiveSwarm",
    "ConstraintHandling",
    "Contest",
    "CrowdedFronts",
    "CrowdingDistanceArchive",
    "CrowdingOrNicheArchive",
    "Descent",
    "DetectAndEscape",
    "DiversityAllocation",
    "Draws",
    "EpsilonLevel",
    "EvenWeights",
    "EverySubproblem",
    "Exploration",
    "FarthestPointWeights",
    "FeasibilityFirst",
    "FittedGeometry",
    "FrontArchive",
    "FrontIdeal",
    "FrontRange",
    "GenerationReplacement",
    "GlobalReplacement",
    "HypervolumeArchive",
    "IdealPoint",
    "ImprovementAllocation",
    "IndicatorArchive",
    "Intercepts",
    "Interrelationship",
    "InvertedWeights",
    "LargestGain",
    "Mates",
    "Mating",
    "MirroredIdeal",
    "ModifiedTchebycheff",
    "ModifiedWeightedSum",
    "MultiscaleMutation",
    "NearbyReplacement",
    "NeighborhoodSweep",
    "NicheArchive",
    "Normalization",
    "Pairing",
    "Parents",
    "Part",
    "Plan",
    "PolynomialMutation",
    "Pool",
    "PoolReplacement",
    "Population",
    "PopulationRange",
    "Portfolio",
    "RandomAllocation",
    "RandomPairs",
    "RankAllocation",
    "RankedMating",
    "ReferenceNiching",
    "Replacement",
    "Scalarizing",
    "Selection",
    "Sizes",
    "SparsityAdaptation",
    "SparsityArchive",
    "StableMatching",
    "Standing",
    "StrengthenedFronts",
    "Subproblems",
    "Survival",
    "SurvivalArchive",
    "Tchebycheff",
    "TruncatedFronts",
    "UniformMating",
    "UtilityTournament",
    "Variation",
    "View",
    "Walker",
    "WeightAdaptation",
    "WeightedSum",
    "Weights",
    "flag",
    "number",
    "size",
]
