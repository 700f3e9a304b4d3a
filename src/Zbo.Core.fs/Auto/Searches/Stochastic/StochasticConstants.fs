/// The constants of the search by small steps.
module internal Zbo.Core.StochasticConstants

// All steps

/// The share of a Newton step that y and w take falls as one over the root of time, which suits averaged iterates
/// (Polyak and Juditsky, 1992). This many steps pass before it has fallen by √2.
[<Literal>]
let Patience = 15.0

/// The weight of the newest value in a running mean, and of the old multiplier in the new.
[<Literal>]
let Recency = 0.1

[<Literal>]
let Persistence = 0.9

/// The most that one scenario may change the stiffness by, or that one test may shorten a step by.
[<Literal>]
let Outlier = 5.0

/// A scenario is taken to be stiffer than the mean until steps have shown how much.
[<Literal>]
let FirstStiffness = 2.0

/// A decrement this many times the usual shows that y has lost touch with x.
[<Literal>]
let Astray = 50.0

/// Unless y is within this many lengths of its answer. Without noise the usual decrement can be all but 0.
[<Literal>]
let InTouch = 0.1

// The steps of y and w

/// A step that is still too long after so many tests is not taken.
[<Literal>]
let MostShortenings = 4

/// The widest difference along w, in lengths. A wider difference would no longer measure the curvature here.
[<Literal>]
let WidestDifference = 0.2

/// The weight of the newest step in the difference's width, which must follow steps that shrink.
[<Literal>]
let WidthRecency = 0.3

/// y lags once a Newton step predicts this many times the gain that noise would.
[<Literal>]
let LagGain = 10.0

// The step of x
/// x takes this part of the follower's share. Behind two lags, y and w, a faster x would oscillate.
[<Literal>]
let LeaderShare = 0.6

/// Without a Hessian, an entry of x moves this many lengths over the root of its steps, as in AdaGrad.
[<Literal>]
let StepLength = 0.75

/// Nor does it move more lengths than this for each Newton step that y takes, or it overshoots while y lags.
[<Literal>]
let Followable = 0.7

/// The steps that count as taken already, so that the first steps are well below a length.
[<Literal>]
let HeadStart = 6.0

// Scales and preconditioners

/// The evaluations that a survey takes for each variable and repeat: two costs, four nodes and two or three passes.
[<Literal>]
let SurveyCost = 20.0

/// The scenarios whose diagonals are averaged, at most.
[<Literal>]
let MostDiagonals = 16

/// y wanders over about this many widths of the difference.
[<Literal>]
let Wandering = 2.0

/// One heavy scenario may raise a diagonal by this factor at most.
[<Literal>]
let MostGrowth = 30.0

/// The say that the old diagonal keeps.
[<Literal>]
let OldWeight = 0.3

/// A Hessian from fewer scenarios in each half is no better a preconditioner than the diagonal.
[<Literal>]
let FewestHessians = 4.0

/// The weight that older Hessians keep. The answer moves, and the Hessian with it.
[<Literal>]
let HessianMemory = 0.7

/// Older Hessians that are this many times as stiff as the new ones belong to another place, and are dropped.
[<Literal>]
let Outdated = 5.0

/// The scenarios on which a stiff direction is measured, and the most such directions.
[<Literal>]
let PerDirection = 4

[<Literal>]
let MostDirections = 6

/// Below this stiffness a diagonal leaves little to gain.
[<Literal>]
let WorthDeflating = 4.0

// Averages

/// The stiffness, for each variable, that shows a kink. A smooth scenario is seldom stiffer than the mean's diagonal by more than their number.
[<Literal>]
let MostStiffness = 30.0

// Kinks that move with the seed

/// The spacing of the line's points, in lengths.
[<Literal>]
let KinkSpacing = 0.03

/// On a line this many times shorter, a smooth function's third differences fall by its cube, and those across kinks
/// by less than its square.
[<Literal>]
let ShorterLine = 4.0

/// A budget must pay for this many such tests to be worth one before anything has gone wrong.
[<Literal>]
let KinkTests = 30.0

/// The share of what is left of the budget that the wide radii may take to measure.
[<Literal>]
let RoughSurveyShare = 0.05

// The shares of the evaluations that measuring takes

/// The shares for surveys, for the follower's Hessian, and in each epoch for its diagonal while there is no Hessian.
[<Literal>]
let SurveyShare = 0.2

[<Literal>]
let HessianShare = 0.08

[<Literal>]
let DiagonalShare = 0.02

/// The shares of the budget that a first preconditioner and its stiff directions may take before they are earned.
[<Literal>]
let FirstHessianShare = 0.01

[<Literal>]
let FirstDirectionsShare = 0.002

/// A smooth cost's curvature changes by less than this share over one of y's steps.
[<Literal>]
let KinkShare = 0.3

// Reviewing an average

/// An answer may be worse than an earlier one by this share of the fall. Averages wander by that much.
[<Literal>]
let ReviewSlack = 0.02

/// The factor on the leader's gain after an average that was not confirmed.
[<Literal>]
let Slowing = 0.6

/// y has run off once its cost exceeds the best y's by this many times what its wandering and the noise explain.
[<Literal>]
let RunOff = 10.0

/// The scenarios on which the two y are compared.
[<Literal>]
let FollowerScenarios = 8

/// The evaluations that a review takes for each scenario, and the most scenarios that a t-test can use.
[<Literal>]
let ReviewCost = 11.0

[<Literal>]
let MostScenarios = 400.0

// Epochs

/// An epoch is this share of the steps so far, and so many at least.
[<Literal>]
let EpochShare = 0.2

[<Literal>]
let ShortestEpoch = 4

/// With epochs that long, these hold the last three quarters of the steps.
[<Literal>]
let KeptEpochs = 8

/// The share of the evaluations that goes to testing averages.
[<Literal>]
let ReviewShare = 0.1

/// The drift at which x forgets its past within about a third of an epoch, and the range of the gain that seeks it.
[<Literal>]
let WantedDrift = 0.5

[<Literal>]
let MostGain = 3.0

/// A drift beyond this shows that the leader's Hessian is too stiff.
[<Literal>]
let StiffDrift = 2.0

/// How strongly one epoch's drift moves the gain, and the most that it does.
[<Literal>]
let GainResponse = 0.3

/// x waits until the follower's steps add up to this many Newton steps, or have used this share of the budget.
[<Literal>]
let WarmUp = 6.0

[<Literal>]
let LongestWarmUp = 0.1

// The model of ψ

/// The share of the evaluations so far that a model takes: to learn ψ's Hessian, and to show that the gap is small.
[<Literal>]
let LearningShare = 0.15

[<Literal>]
let ClosingShare = 0.5

/// Averages that seem ready are modelled again once the evaluations have grown by this factor.
[<Literal>]
let ModelAgain = 1.3

/// ψ's Hessian is learnt again once x has moved this many lengths, or the gain can no longer make up for it.
[<Literal>]
let MovedOn = 0.3

/// The epochs whose scatter is taken for an error.
[<Literal>]
let FewestEpochs = 4

/// Where a standard error is the result, epochs must be far longer than the lags of y and w.
[<Literal>]
let FewestSteps = 400

// Polls

/// The follower's cost may be above its least by this many times what the scatter of y's averages implies.
[<Literal>]
let Scattered = 10.0
