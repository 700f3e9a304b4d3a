/// The constants of the global search.
module internal Zbo.Core.GlobalConstants

// Smoothing

/// A fit has cross terms if the sample has this many points for each coefficient.
[<Literal>]
let PerCoefficient = 3

/// The rounds of reweighting, and the residual at which Cauchy's weight is a half, in median residuals.
[<Literal>]
let Reweightings = 4

[<Literal>]
let HalfWeight = 3.5

/// The next window reaches this many standard errors from the minimum, and at least this share of its last width.
[<Literal>]
let Confidence = 6.0

[<Literal>]
let Narrowest = 0.3

// Both levels

/// Under noise, the scenarios that a search averages, and the others on which its findings are compared.
[<Literal>]
let SearchScenarios = 4

[<Literal>]
let JudgingScenarios = 32

/// A constraint that is broken by a length weighs this many times what the cost changes over one.
[<Literal>]
let Penalty = 10.0

/// The first step towards a peak, in lengths. A longer one could land on the slope of another, and lose it.
[<Literal>]
let NearPeak = 0.06

// Searching the follower's box

/// The points on the line along each variable. They find a dip that is a thirtieth of the box wide.
[<Literal>]
let FollowerOnLine = 32

/// The points on all lines together, at least, where every peak may matter.
[<Literal>]
let OnAllLines = 100

/// The points of a sample for each variable and one more, and the passes of smoothing.
[<Literal>]
let FollowerPerVariable = 12

[<Literal>]
let Passes = 3

/// A cost with this many optima is rugged, and its best answer must withstand samples this many times as large too.
[<Literal>]
let Rugged = 4

[<Literal>]
let Effort = 4

/// The local solves from each kind of start: dips on the lines, local minima of the sample, and places at random.
[<Literal>]
let FollowerStarts = 3

/// How closely rivals are solved, in lengths.
[<Literal>]
let RivalCloseness = 1e-4

/// Answers within this share of the box of each other lie in one basin.
[<Literal>]
let SameBasin = 1e-2

/// Costs tie if they differ by less than this share of what the cost varies by.
[<Literal>]
let FollowerTie = 1e-6

/// The most better answers in a row that one challenge moves on to.
[<Literal>]
let MostMoves = 8

// Jumps

/// The x at random that are tried as the near end, and the halvings of the way from there.
[<Literal>]
let JumpAnchors = 8

[<Literal>]
let Halvings = 24

/// The runs along a jump, each with the rivals solved again where the last ended.
[<Literal>]
let MostRuns = 5

/// A cut is up to date once solving its rival again moves that by less than this share of the box.
[<Literal>]
let SettledCut = 1e-4

// The archive

/// Pairs within this share of the box are one, without noise and with.
[<Literal>]
let SamePlace = 2e-3

[<Literal>]
let SameUnderNoise = 5e-2

/// The leader's costs tie within this share of what they change by over a length.
[<Literal>]
let LeaderTie = 1e-6

/// The most pairs that are kept.
[<Literal>]
let MostArchived = 20

/// So many pairs of one value are enough: a flat ψ has no end of them.
[<Literal>]
let MostTies = 4

/// A run is mature once it has made this share of the evaluations of the longest.
[<Literal>]
let Mature = 0.25

// Restarts

/// A chain of refutations ends after so many.
[<Literal>]
let Deepest = 3

/// The refuted answers from which a trial x is solved too.
[<Literal>]
let TrackedBranches = 2

/// The rounds of a cycle of sampling for starts: passes of smoothing, and then all other kinds of start.
[<Literal>]
let Cycle = 4

/// The search may end once the basins that it has not seen are expected to fill less than this share of the box.
[<Literal>]
let Unseen = 0.02

// Searching the leader's box

/// How closely the follower is solved at a trial x, in lengths.
[<Literal>]
let TrialCloseness = 1e-2

/// The trials of a sample for each variable and one more, and those on the line along each variable.
[<Literal>]
let LeaderPerVariable = 10

[<Literal>]
let LeaderOnLine = 16

/// The starts that one sample gives.
[<Literal>]
let LeaderStarts = 3

// The caller's start

/// While the follower has shown one optimum only, the first run has solved it at the start. A search for others there
/// may then take this share of what is left.
[<Literal>]
let StartShare = 0.03

// Sharing out the budget

/// The most runs or challenges that share batches. It is fixed, so that the answer does not depend on the workers.
[<Literal>]
let MostAbreast = 6

/// The share of the evaluations that goes to a best run which has not ended.
[<Literal>]
let RefiningShare = 0.3

/// Under noise this last share of the budget goes to that run alone: a new start could not mature in it.
[<Literal>]
let ClosingShare = 0.4

/// The share of what is left that such a run may take at once.
[<Literal>]
let LastShare = 0.8

// The first run

/// The share of the budget that the first run may take before anything else is tried.
[<Literal>]
let FirstShare = 0.5

/// A later run may take this many times the evaluations of the first.
[<Literal>]
let Longer = 4.0
