namespace Zbo.Core

/// One constraint at the answer.
[<Sealed>]
type ConstraintFound
    internal
    (
        level: Level,
        index: int,
        isEquality: bool,
        value: float,
        error: float option,
        isActive: bool,
        violation: float,
        multiplier: float option
    ) =
    /// Whose constraint it is.
    member _.Level: Level = level
    /// Its place among the level's inequalities, or among its equalities.
    member _.Index: int = index
    /// Whether it is an equality.
    member _.IsEquality: bool = isEquality
    /// Its value; the mean, if it is noisy.
    member _.Value: float = value
    /// The standard error of a noisy value.
    member _.StandardError: float option = error
    /// Whether it is at its limit, or beyond.
    member _.IsActive: bool = isActive
    /// About how far the answer is from meeting it, in typical changes of the variables. 0 if it holds.
    member _.Violation: float = violation
    /// The shadow price: how much the level's own optimum improves for each unit by which the limit is raised.
    member _.Multiplier: float option = multiplier

/// A pair that a global search has found, whose y no better answer of the follower has refuted.
[<Sealed>]
type OptimumFound internal (x: float[], y: float[], upperValue: float, arrivals: int, isConverged: bool) =
    /// The leader's choice.
    member _.X: float[] = Array.copy x
    /// The follower's answer to it.
    member _.Y: float[] = Array.copy y
    /// The leader's cost there; a mean, if it is noisy.
    member _.UpperValue: float = upperValue
    /// How many local runs ended there.
    member _.Arrivals: int = arrivals
    /// Whether the local checks support it.
    member _.IsConverged: bool = isConverged

/// One of the follower's peaks that are highest at the answer of a worst-case problem.
[<Sealed>]
type WorstCaseFound internal (y: float[], value: float, weight: float option) =
    /// Where the peak is.
    member _.Y: float[] = Array.copy y
    /// The cost there; a mean, if it is noisy.
    member _.Value: float = value
    /// The share of a small change in this peak's height that ψ takes on. The weights add up to 1.
    member _.Weight: float option = weight

/// A reason to distrust an answer that no `Warning` names. A later release may add others.
[<Sealed>]
type Notice internal (code: string, sentence: string) =
    /// A name for programs to test, which no release changes.
    member _.Code: string = code
    /// The notice in words.
    member _.Sentence: string = sentence

/// What a run found beyond its assessment.
[<Sealed>]
type Findings
    private
    (
        constraints: ConstraintFound list,
        optima: OptimumFound list,
        idle: int list,
        worstCases: WorstCaseFound list,
        notices: Notice list
    ) =
    static member val internal Nothing: Findings = Findings([], [], [], [], [])
    /// The leader's constraints and then the follower's, each with the inequalities first. Empty until they are evaluated.
    member _.Constraints: ConstraintFound list = constraints
    /// The distinct optima of a global search, best first.
    member _.Optima: OptimumFound list = optima
    /// The entries of x that have no effect on ψ at the answer.
    member _.IdleVariables: int list = idle
    /// The worst cases that are active at the answer, the weightiest first.
    member _.WorstCases: WorstCaseFound list = worstCases
    /// The reasons to distrust the answer, beside the assessment's warnings.
    member _.Notices: Notice list = notices

    /// The same findings, but for those that are given.
    member internal this.With
        (
            ?constraints: ConstraintFound list,
            ?optima: OptimumFound list,
            ?idle: int list,
            ?worstCases: WorstCaseFound list,
            ?notices: Notice list
        ) : Findings =
        Findings(
            defaultArg constraints this.Constraints,
            defaultArg optima this.Optima,
            defaultArg idle this.IdleVariables,
            defaultArg worstCases this.WorstCases,
            defaultArg notices this.Notices
        )

    /// The same findings in other units of x, of y and of the leader's cost.
    member internal this.Map(toX: float[] -> float[], toY: float[] -> float[], toValue: float -> float) : Findings =
        this.With(
            optima = [
                for one in optima ->
                    OptimumFound(toX one.X, toY one.Y, toValue one.UpperValue, one.Arrivals, one.IsConverged)
            ],
            worstCases = [ for one in worstCases -> WorstCaseFound(toY one.Y, toValue one.Value, one.Weight) ]
        )
