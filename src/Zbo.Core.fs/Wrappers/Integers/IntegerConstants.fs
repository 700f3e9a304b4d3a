/// The constants of the search with integers.
module internal Zbo.Core.IntegerConstants

// Valuing a point

/// How closely the follower is solved, in lengths. The last step is taken on the models, which gains two more digits.
[<Literal>]
let Closeness = 3e-3

/// A constraint holds within this share of its spread over the entries.
[<Literal>]
let Met = 1e-6

// Ranking points

/// The best points, which are valued again on a larger set of scenarios.
[<Literal>]
let Carried = 4

/// The evaluations of the first look at the noise.
[<Literal>]
let Glance = 8

/// The share of the fall by which a loosely solved follower can be taken to shift a value.
[<Literal>]
let LooseShare = 1e-3

// What to do next

/// The points without a gain, for each variable and four more, before a run is made, and before the search ends.
[<Literal>]
let BeforePolishing = 2

[<Literal>]
let BeforeEnding = 10

/// No point is taken to be left once so many batches in a row have found none. Two of them look in the whole box.
[<Literal>]
let MostVain = 10

/// The points that the choices which do not lead get together, as a share of those around the best point.
[<Literal>]
let OthersShare = 0.5

/// Where solves are few, choices are compared until the solves left are this share of the points tried.
[<Literal>]
let LastShare = 0.3

/// The runs at other integers that may gain nothing.
[<Literal>]
let MostUnrewarded = 2

/// The share of what is left that one run may take before the search goes on.
[<Literal>]
let RunShare = 0.4

/// The scenarios grow only while this many times the evaluations so far are left, which pays for the larger set.
[<Literal>]
let ResampleRoom = 2.5
