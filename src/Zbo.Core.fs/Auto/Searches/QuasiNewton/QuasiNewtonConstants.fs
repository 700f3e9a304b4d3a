/// The constants of the quasi-Newton search.
module internal Zbo.Core.QuasiNewtonConstants

// The follower's model

/// The most cross derivatives that are kept, which take 8 MB.
[<Literal>]
let MostCrossEntries = 1_000_000

/// A curvature that has changed by this factor has drifted.
[<Literal>]
let CurvatureDrift = 1.2

/// Eigenvalues below this share of the diagonal are within a measured Hessian's own error, and are measured again
/// along their eigenvectors.
[<Literal>]
let SoftEigenvalue = 1e-3

/// The departure from a quadratic that the test must be able to see.
[<Literal>]
let QuadraticPower = 0.02

/// The test of a quadratic reaches this many lengths.
[<Literal>]
let QuadraticRange = 0.3

// Measuring the follower

/// A secant is used once the curvature along it is this many times what noise in the gradients could fake.
[<Literal>]
let ClearSecant = 50.0

/// The scales are measured again once a second difference, or the value, has changed by this factor: for smooth values,
/// and for rough ones, whose radii have less room.
[<Literal>]
let SmoothStale = 1e3

[<Literal>]
let RoughStale = 8.0

// Solving the follower

/// The iterations of one solve, beyond two for each variable, and those allowed after a kink has shown.
[<Literal>]
let MostIterations = 100

[<Literal>]
let IterationsAfterKink = 20

/// A curvature that falls by this factor in one step has leapt, as on an exponential.
[<Literal>]
let CurvatureLeap = 2.5

/// With one variable, a further trial on the line must be predicted to add this share of the gain in hand.
[<Literal>]
let TrialWorth = 0.02

/// Radii that a survey narrows by this factor had reached across something.
[<Literal>]
let KinkNarrowing = 3.0

/// The error that a first solve may leave in y, as a share of its move. While the curvature leaps, any solve is that much closer.
[<Literal>]
let FirstShare = 1e-2

/// The times that a doubtful answer is surveyed and solved further.
[<Literal>]
let MostRechecks = 2

/// A prediction is believed if its error is this share of the move, at most.
[<Literal>]
let PredictionTolerance = 1e-2

// The leader's step

/// The first radius, in lengths.
[<Literal>]
let FirstRadius = 1.0

/// The adjoint takes out most of y's error, so ψ's value allows this many times the follower's share.
[<Literal>]
let Leeway = 3.0

/// A follower whose last step gained this many times the wanted decrement is solved again.
[<Literal>]
let TooLoose = 30.0

/// The share of the gain in hand that a further trial must be predicted to add. A predicted answer costs next to
/// nothing, and any other about half as much as a hypergradient.
[<Literal>]
let PredictedWorth = 0.01

[<Literal>]
let UsualWorth = 0.5

/// The longest share of a step that is tried.
[<Literal>]
let LongestShare = 8.0

/// The error that may remain in y, as a share of its move: where the adjoint corrects ψ for it, and where none does.
[<Literal>]
let UsualShare = 0.1

[<Literal>]
let CloseShare = 1e-3

// The last steps

/// A gain this many times below the tolerance or the noise is none.
[<Literal>]
let Negligible = 10.0

// A round

/// A step that gains this many times the tolerance shows that the end is not near, and cheap differences will do again.
[<Literal>]
let FarFromEnd = 1e4

/// The fresh scenarios that judge a step which was taken on the fixed one.
[<Literal>]
let StepJudges = 3

/// Lengths that have changed by this factor against each other leave the leader's model of no use.
[<Literal>]
let Reshaped = 30.0

/// A trust region that poor derivatives have shrunk opens to this many lengths once they are better.
[<Literal>]
let ReopenedRadius = 1e-2

/// The solver's answer and the cost's own minimum may differ in ψ by this share of what is at stake.
[<Literal>]
let Agreement = 3e-3

// The start

/// Up to this many variables, a survey is cheap enough for any budget.
[<Literal>]
let AlwaysSurveyed = 100

/// A line through all variables whose second difference is this many times the noise vouches for the radii.
[<Literal>]
let ClearLine = 1e3

/// A quadratic follower's whole model is measured if it costs no more than this many hypergradients.
[<Literal>]
let ModelWorth = 25.0

/// Kinks are looked for after a solve that took this many evaluations for each variable, or whose curvature grew this much.
[<Literal>]
let LongSolve = 50.0

[<Literal>]
let Stiffening = 30.0

/// The fresh scenarios that judge the fixed one's answer.
[<Literal>]
let AnswerJudges = 6

/// A quadratic follower's model, and a survey of many variables, may each take one part in so many of the budget.
[<Literal>]
let ModelParts = 3.0

[<Literal>]
let SurveyParts = 10.0

/// The evaluations that such a survey takes for each variable.
[<Literal>]
let SurveyCost = 8.0

/// The times that a follower may be sent on from a lower point.
[<Literal>]
let MostEscapes = 6
