/// The constants of the surrogate search.
module internal Zbo.Core.SurrogateConstants

// The kernel

/// The nugget that is expected without noise and with, and the least.
[<Literal>]
let ExactNugget = 1e-3

[<Literal>]
let NoisyNugget = 5e-2

[<Literal>]
let LeastNugget = 1e-7

/// The standard deviations of the priors, in logarithms.
[<Literal>]
let ScaleDoubt = 0.7

[<Literal>]
let NuggetDoubt = 2.0

/// The steps of BFGS in one fit. Each fit goes on from the last, so a few are enough.
[<Literal>]
let FitIterations = 8

/// The scale that is expected, in units of the sites' distance from their middle.
[<Literal>]
let UsualScale = 1.5

/// No parameter is further than this many deviations from its prior.
[<Literal>]
let MostDeviations = 6.0

// The models

/// The variance of a polynomial's free terms, beside 1 for the rest of a kernel.
[<Literal>]
let Vague = 1e4

// Coordinates

/// A box this many lengths wide is a formality, unless all of it is to be searched.
[<Literal>]
let Formal = 1e3

/// An unbounded integer is first searched this far, at least.
[<Literal>]
let LeastSpan = 10.0

/// Each choice has a coordinate of its own, which is this where it is taken and else 0.
[<Literal>]
let Indicator = 0.5

// Choosing a point
/// The candidates around the centre; then the generations of offspring, their parents and their number.
[<Literal>]
let Candidates = 300

[<Literal>]
let Generations = 4

[<Literal>]
let Parents = 6

[<Literal>]
let Offspring = 120

/// A larger batch takes half as many for each point, so that choosing it stays quick.
[<Literal>]
let LargeBatch = 32

/// A constraint's model counts as met within this share of its spread.
[<Literal>]
let Met = 1e-3

/// An integer may always move this far, so that it can follow a valley.
[<Literal>]
let FewestUnits = 3.0

// The trust region

/// The first radius, and the one from which the search starts again when it has shrunk to the third.
[<Literal>]
let FirstRadius = 0.2

[<Literal>]
let ReopenedRadius = 0.3

[<Literal>]
let ShrunkRadius = 0.03

/// The factor on the radius after a gain.
[<Literal>]
let Growth = 1.5

/// The radius halves after this many misses, or as many for each group of so many variables.
[<Literal>]
let MostMisses = 6.0

[<Literal>]
let MissGroup = 8.0

/// The observations nearest the centre that a model takes.
[<Literal>]
let Nearest = 80

/// The kernel is fitted again after this many points.
[<Literal>]
let Refit = 8

/// One point in so many is sought in the whole box, and one in fewer once the radius is below the third number.
[<Literal>]
let WideEvery = 5

[<Literal>]
let LateWideEvery = 3

[<Literal>]
let Late = 0.08

/// The model of the whole box takes sites this far apart, and no scale beyond this share of the box's diagonal.
[<Literal>]
let SitesApart = 0.03

[<Literal>]
let LongestScale = 0.1

/// Half of the near points hope for a cost only this many standard deviations below its mean, and all others for 1.
[<Literal>]
let Cautious = 0.3

/// A variable's reach is the radius times its scale over the usual one, within this factor.
[<Literal>]
let Stretch = 2.5

// Slices

/// The points of a slice, and the most slices.
[<Literal>]
let SlicePoints = 41

[<Literal>]
let MostSlices = 8

/// A variable matters if ψ changes along it by this share of what it does along any. Far from its values a model drifts
/// along every variable, so a change within the model's own doubt needs the larger share.
[<Literal>]
let Matters = 0.05

[<Literal>]
let MattersInDoubt = 0.25

// A turn

/// The first design has a point for each variable, and at least this many.
[<Literal>]
let LeastDesign = 9

/// A trust region that has gained this share of the fall opens again where it is. One elsewhere keeps this share
/// of the box from all earlier ones.
[<Literal>]
let Paying = 0.02

[<Literal>]
let RegionsApart = 0.25

/// A turn that gains less than the interpolation did is repeated once that is this much slower still.
[<Literal>]
let Patience = 30.0

// A round

/// A brief turn ends after this many more values than there are variables without a gain.
[<Literal>]
let BriefTurn = 4

/// A gain of less than this share of the fall does not widen the trust region.
[<Literal>]
let Noticeable = 1e-3

/// A plateau widens it up to this many widths, which matters where there are no bounds.
[<Literal>]
let WidestPlateau = 10.0
