namespace Zbo.Core

/// What a method would answer if the run stopped now.
type Answer = {
    /// The leader's choice.
    X: float[]
    /// The follower's answer to it.
    Y: float[]
    /// The latest estimate of ψ.
    UpperValue: float
    /// The length of the projected hypergradient, once there is an estimate.
    Stationarity: float option
}

/// An x from before this run, with ψ there and any constraints of the leader's. It has none of those if the follower had
/// no answer. It is measured if all are a record's replies at the solver's own answer.
type internal Recalled = { Where: float[]; Read: float[]; IsMeasured: bool }

/// The leader's whole reply at a run's start and the follower's, on one seed. y is the solver's answer, if there is one.
type internal FirstReplies = { FirstY: float[]; Replies: float[][]; FirstSeed: int }
