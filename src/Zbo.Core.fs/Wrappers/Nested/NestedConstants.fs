/// The constants of the search for a follower that has integers, or breaks ties against the leader.
module internal Zbo.Core.NestedConstants

// The follower's lattice

/// A model's prediction is exact, and a constraint holds, within this share of the output's size.
[<Literal>]
let Rounding = 1e-9

/// The most patterns at which the models are read one by one. Each takes a quadratic program if there are real variables.
[<Literal>]
let MostPredicted = 70_000.0

[<Literal>]
let MostPrograms = 300.0

/// The times that the search moves on and measures its models again.
[<Literal>]
let MostMoves = 30

// Ties

/// Costs at points of the lattice tie within this share of their size, which is some hundred roundings.
[<Literal>]
let Tied = 1e-13

/// To find the tie that an output of the leader's favours, the follower is given this share of its own cost's change over
/// a length for that output's.
[<Literal>]
let Liking = 1e-3

/// A move that costs the follower no more than this share of what it was given is along a tie. Any other costs half.
[<Literal>]
let Gratis = 0.1

/// The halvings of the way to the edge of a plateau.
[<Literal>]
let Bisections = 12

/// The most ties of the lattice that are compared. Beyond them, a model of the leader's outputs picks that many.
[<Literal>]
let MostTies = 32

/// The scenarios whose mean stands for a random cost.
[<Literal>]
let Scenarios = 16

// Challenges

/// A challenge tries every pattern if there are no more than this, or with real variables the second number.
[<Literal>]
let MostEnumerated = 1024.0

[<Literal>]
let MostSolved = 64.0

/// Otherwise it starts from so many points at random.
[<Literal>]
let Starts = 8

/// Another y refutes the answer if it changes the leader's outputs by this share of what a y at random does.
[<Literal>]
let Matters = 1e-5

/// A search that goes on is challenged after this many evaluations, and then each time that they have doubled.
[<Literal>]
let FirstChallenge = 1000.0

/// The times that a challenge may refute an answer and start the leader's search again.
[<Literal>]
let MostRestarts = 8

// The leader

/// One part in so many of the budget is kept back for a challenge, at most.
[<Literal>]
let BudgetParts = 10L

/// A global search starts at the best of so many x for each variable, and as many more.
[<Literal>]
let PerVariable = 4

/// y has jumped if it has moved this many times as far as x, in lengths.
[<Literal>]
let Steep = 30.0
