/// The constants of the search by interpolation.
module internal Zbo.Core.InterpolationConstants

// The fit

/// The share by which the curvature is taken to change over a length.
[<Literal>]
let CurvatureDrift = 2.0

/// The weight against slopes and constants that no value determines, and the least error of a value.
[<Literal>]
let Vague = 1e-10

/// The multiplications that one fit may spend on curvature. Beyond them, the constraints furthest from binding are linear.
[<Literal>]
let CurvatureWork = 2e8

/// The most that noise is taken to exceed the curvature's error by.
[<Literal>]
let MostNoise = 1e3

// The values that a fit takes

/// The first resolution, in lengths: a twentieth of a box.
[<Literal>]
let FirstResolution = 0.2

/// The values that a fit takes, for each variable and beyond.
[<Literal>]
let PerVariable = 4

[<Literal>]
let Extra = 6

/// With many variables it takes two values for each, and this many more.
[<Literal>]
let MostExtra = 60

/// The equations are solved afresh after one value for every so many variables, and once the radius has changed,
/// or the incumbent has moved in radii, by the second number.
[<Literal>]
let VariablesPerUpdate = 12

[<Literal>]
let Stale = 4.5

/// The nearest values that are kept, in fits.
[<Literal>]
let Remembered = 4

// Starting

/// Until slopes are known, a violation weighs this many times the cost.
[<Literal>]
let Outweighing = 1e6

/// The most scenarios that a run of few calls begins on.
[<Literal>]
let MostAtFirst = 32.0

// The step

/// Slopes whose variance is this many times that from values one radius away need another value.
[<Literal>]
let Doubtful = 30.0

/// Above this many variables, a step that only bounds limit is not worth a factorisation.
[<Literal>]
let MostFactored = 40

/// The searches for the shift of curvature that makes a step one radius long.
[<Literal>]
let Shifts = 8

/// Those searches span this factor, and end at a step of this share of the radius.
[<Literal>]
let ShiftRange = 1e4

[<Literal>]
let LongEnough = 0.9

// The last values

/// Curvature that changes by this share, between one distance and the second share of it, shows a kink.
[<Literal>]
let KinkShare = 0.5

[<Literal>]
let InnerShare = 0.25

/// The crosses in a row that may predict a reduction which no step then achieves.
[<Literal>]
let MostFruitless = 3

/// Steps stall beside a kink, so the search starts again from this resolution for as long as that gains this many tolerances.
[<Literal>]
let RestartResolution = 0.05

[<Literal>]
let WorthRestarting = 100.0

// The test of smoothness

/// The factor within which a smooth ψ's second differences there agree.
[<Literal>]
let Alike = 2.0

/// A second difference below this share of the values is what a linear program's solver leaves of none.
[<Literal>]
let StraightShare = 1e-9

// A round

/// The factor by which the resolution is refined, and its limit in lengths.
[<Literal>]
let Finer = 0.2

[<Literal>]
let Finest = 1e-6

/// Progress is slow once a round of values, a few more than there are variables, gains this share of the fall.
[<Literal>]
let Slow = 0.01

[<Literal>]
let RoundLength = 4

/// As in BOBYQA, a radius within this factor of the resolution is the resolution, and a step that is too short to try divides
/// the radius by the second number.
[<Literal>]
let NearResolution = 1.5

[<Literal>]
let Narrowing = 10.0
