/// The constants of the sketched search.
module internal Zbo.Core.SketchedConstants

// Sketches

/// No variable is probed further than this many lengths, however rough the values.
[<Literal>]
let WidestProbe = 0.25

// Step lengths

/// The weight of the newest value in a running mean.
[<Literal>]
let Recency = 0.05

/// The longest step, in step lengths.
[<Literal>]
let LongestStep = 3.0

/// The response of a long run, and the most. In between, a step length can change by e to this power over a whole run.
[<Literal>]
let LeastResponse = 0.05

[<Literal>]
let MostResponse = 0.2

[<Literal>]
let ResponseRange = 25.0

/// The share of their weight that the strongest directions lose in a step.
[<Literal>]
let Fading = 0.005

/// A direction with no weight yet keeps this share of its slope, so that the directions stay independent.
[<Literal>]
let Independent = 1e-6

// A step

/// The first step length of y as a share of all its lengths, and of w as a share of Newton's step.
[<Literal>]
let FirstStepLength = 0.03

/// The share of itself that w loses in a step while x is at full pace. Along directions so soft that y cannot follow
/// x anyway, w would grow large, and its noise would swamp the hypergradient.
[<Literal>]
let Damping = 0.004

/// A term is measured on one run in so many at least, in case it comes to matter.
[<Literal>]
let Thinnest = 30.0

/// The steps before the terms' sizes are known well enough for that.
[<Literal>]
let BeforeThinning = 5.0

// How far x may wander

/// The scenarios and the runs on which two hypergradients are compared.
[<Literal>]
let ComparedScenarios = 4

[<Literal>]
let ComparedRuns = 5

/// The reach in units of the move that changes a hypergradient by half: with y and w held, and as they have followed.
[<Literal>]
let HeldHalvings = 8.0

[<Literal>]
let FollowedHalvings = 4.5

/// The most that one measurement changes the displacement by. The noise in y and w can fake a shortfall of as much.
[<Literal>]
let MostChange = 2.0

/// Where noise in the values makes up more than this share of the slopes' square, a comparison says nothing.
[<Literal>]
let MostNoise = 0.05

// Sharing out the budget

/// The steps that a budget is cut into, unless that leaves a step too few evaluations for its centres and whole
/// directions, and for many workers. A small budget gets some steps all the same.
[<Literal>]
let MostSteps = 1500.0

[<Literal>]
let FewestSteps = 100.0

[<Literal>]
let FullStep = 150.0

[<Literal>]
let LeastStep = 40.0

/// Each level has at least this share of a step, if it can use it.
[<Literal>]
let LeastShare = 0.25

/// The strongest directions of the hypergradient that are differenced exactly. Finding them takes about so many
/// whole gradients.
[<Literal>]
let StrongestDirections = 2

[<Literal>]
let ToLearn = 5.0

/// The first reach, in lengths of each variable.
[<Literal>]
let FirstDisplacement = 2.0

/// x may move a reach in no less time than y takes to see this many whole gradients.
[<Literal>]
let Following = 20.0

/// x's step length falls to 0 over this last share of the budget.
[<Literal>]
let Cooling = 0.6

/// The scenarios on which the follower's curvature is measured.
[<Literal>]
let CurvatureScenarios = 8

/// Beside its runs, y's sketch has its centre and two paths.
[<Literal>]
let BesideRuns = 3.0

/// Of random draws around 0, a tenth exceed 2.4 times the median size, and a tenth are below a fifth of it. Sizes
/// that are spread twice as widely show units.
[<Literal>]
let UnitsAbove = 4.0

[<Literal>]
let UnitsBelow = 10.0

// Epochs

/// An epoch's share of the budget, and how many times the cost of its review it takes at least. x waits for y and
/// w during the first, which may be as short as that many steps.
[<Literal>]
let EpochShare = 0.05

[<Literal>]
let ShortestEpoch = 6.0

/// The reach is measured each time that this share of the budget has gone, and not after the second. Then x moves too
/// little to tell its effect from the noise in y and w.
[<Literal>]
let DisplacementShare = 0.09

[<Literal>]
let LastDisplacement = 0.5

/// The reach is divided by this after an epoch that ends above the start.
[<Literal>]
let Setback = 3.0

/// The times that the first reach is tried closer in.
[<Literal>]
let FirstTries = 4

/// The scenarios on which an epoch's mean is tested, and about the evaluations that its review takes in all.
[<Literal>]
let ReviewScenarios = 12

[<Literal>]
let ReviewCost = 130.0
