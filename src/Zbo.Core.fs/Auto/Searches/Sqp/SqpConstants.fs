/// The constants of the search on quadratic models.
module internal Zbo.Core.SqpConstants

// Updating curvature

/// The symmetric rank-one update divides by the cosine between a step and its residual, so it needs this much.
[<Literal>]
let ClearAngle = 0.1

// A level's models

/// The radius of second differences, in lengths, for exact values and at most. In between it is this factor times
/// the fourth root of the relative noise, which balances noise against truncation.
[<Literal>]
let ExactRadius = 5e-4

[<Literal>]
let WidestRadius = 0.5

[<Literal>]
let Balance = 1.5

/// A constraint whose slope vanishes is sized by this share of its curvature.
[<Literal>]
let Degenerate = 0.1

// Cross terms

/// A level that is not quadratic leaves this share of a line's curvature unexplained through third derivatives.
[<Literal>]
let Truncation = 3e-3

/// Cross terms that only speed the leader up are left to secants beyond this many for each variable.
[<Literal>]
let OptionalTerms = 2

/// With more cross terms than this, it pays to test x and y each by a line of its own.
[<Literal>]
let FewTerms = 20

/// The variance of a second difference along a line, for each term in it, in units of a value's.
[<Literal>]
let LineVariance = 100.0

// Measuring models

/// A line whose slope is off by this share of its curvature crosses a kink, or passes a pole.
[<Literal>]
let Unsmooth = 0.05

/// The factor by which the radius then narrows, and its limit.
[<Literal>]
let Narrower = 0.05

[<Literal>]
let Narrowest = 1e-3

/// The line moves each variable by at least this share of the radius, so that no cross term is hidden.
[<Literal>]
let LeastShare = 0.3

// Carrying models

/// The curvature is measured again once slopes have cost this many times its price.
[<Literal>]
let Rent = 3.0

/// A secant over fewer spacings than this is mostly the error of its differences.
[<Literal>]
let ShortestSecant = 30.0

// The follower's solver

/// A box is four lengths wide, so the first step may go anywhere in it.
[<Literal>]
let WholeBox = 4.0

/// The distance, in lengths, within which the follower's constraints count as met.
[<Literal>]
let Feasibility = 1e-9

/// The follower's last step towards a first answer may go unmeasured if it is this short.
[<Literal>]
let FirstCloseness = 1e-3

/// The follower is indifferent to a slope below this share of its scale, and keeps the y that the leader likes.
[<Literal>]
let Indifference = 3e-7

/// The least curvature of a step's model, which keeps the errors of slopes from moving y along a tie.
[<Literal>]
let Proximal = 1e-6

/// So many failed steps in a row cast doubt on the curvature.
[<Literal>]
let Suspicious = 3

/// The iterations of one solve, beyond one for each variable.
[<Literal>]
let MostIterations = 60

/// The Newton steps on the models that make one step. They follow curved constraints at no evaluation.
[<Literal>]
let NewtonSteps = 5

/// A step towards the constraints that is shorter than this gets no nearer.
[<Literal>]
let ShortestRestoration = 1e-10

// The leader's step

/// The Newton steps that bring a step back onto curved constraints, each at most this share of its length.
[<Literal>]
let Corrections = 3

[<Literal>]
let Correctable = 0.5

// The iteration

/// The distance, in lengths, over which what secants have shown of third derivatives fades.
[<Literal>]
let HiddenMemory = 0.2

/// A penalty that is no longer needed falls by this factor with each step.
[<Literal>]
let Relief = 10.0

/// What was measured with care holds for this many lengths.
[<Literal>]
let CarefulRange = 1e-2

/// A fall counts as at least this share of the cost's change over a length, since a search may start at its minimum.
[<Literal>]
let LeastSpans = 1e-2

// Trying a step

/// The follower's last step may go unmeasured if it is this share of the leader's.
[<Literal>]
let StepCloseness = 0.1

/// The times that a trial is brought back inside the leader's constraints.
[<Literal>]
let Returns = 2

/// Steps within a region this small, in lengths, only creep, whatever they gain.
[<Literal>]
let Collapsed = 1e-4

// Lengths

/// A variable is too short if a length of it changes every output by less than this share of what others do, or by
/// less than its square of the output itself. Its length then grows until its effect is the second share.
[<Literal>]
let Faint = 1e-4

[<Literal>]
let Felt = 1e-2

// Polls

/// The size of the first set of scenarios, at most.
[<Literal>]
let FirstSet = 4

/// The slope, as a share of the cost's own, that tilts the leader's model to show where it gives way most easily.
[<Literal>]
let Tilt = 1e-3

/// The weight of y in the distance to a polled x. It only chooses among the follower's ties.
[<Literal>]
let Slight = 1e-6
