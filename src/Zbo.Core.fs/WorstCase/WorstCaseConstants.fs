/// The constants of the exchange method.
module internal Zbo.Core.WorstCaseConstants

// Testing whether two costs are one

/// The y at random on which the costs are compared, and the most that are known to matter.
[<Literal>]
let ComparedPoints = 8

/// The leader's cost must vary by this many times what noise explains, or any two costs would seem opposed.
[<Literal>]
let ClearVariation = 5.0

// Cases

/// The most variables of the followed peaks together. Further peaks are anchors, which cost a run none.
[<Literal>]
let MostFollowed = 100

// A round

/// The runs that may stall without a gain: one that follows its peaks, and one that holds them.
[<Literal>]
let MostStalls = 2

/// The radius, in lengths, below which the search has stalled.
[<Literal>]
let Collapsed = 1e-6

/// The radius falls to no less than this share of itself at once, however little a refuted run has moved.
[<Literal>]
let Steepest = 0.1

/// A long run is challenged again once its evaluations have grown by this share.
[<Literal>]
let ChallengeGrowth = 0.5

/// The share of the fall by which a peak may be higher than a run has it, until that run ends.
[<Literal>]
let UnsolvedShare = 0.05

// The result

/// A case has a weight if its multiplier is above this.
[<Literal>]
let Weightless = 1e-6
