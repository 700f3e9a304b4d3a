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
        multiplier: float option,
        ?name: string
    ) =
    /// The name that `Model.named` gave it.
    member _.Name: string option = name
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

    member internal _.With(price: float option, ?named: string) : ConstraintFound =
        ConstraintFound(level, index, isEquality, value, error, isActive, violation, price, ?name = named)

    override _.ToString() : string =
        let own = defaultArg name $"""{level} {if isEquality then "equality" else "constraint"} {index}"""
        let state =
            if violation > 0.0 then "broken"
            elif isActive then "active"
            else "slack"
        let price = multiplier |> Option.fold (fun _ found -> ", multiplier " + Digits.show 5 0.0 found) ""
        $"{own} = {Digits.show 4 (defaultArg error 0.0) value} ({state}{price})"

/// A pair that a global search has found, whose y no better answer of the follower has refuted.
[<Sealed>]
type OptimumFound internal (x: float[], y: float[], upperValue: float, hits: int, isConverged: bool) =
    /// The leader's choice.
    member _.X: float[] = Array.copy x
    /// The follower's answer to it.
    member _.Y: float[] = Array.copy y
    /// The leader's cost there; a mean, if it is noisy.
    member _.UpperValue: float = upperValue
    /// How many local runs ended there.
    member _.Arrivals: int = hits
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

/// A model of ψ along one entry of x, with the others at the answer. Nothing measured these values.
[<Sealed>]
type internal SliceFound(index: int, positions: float[], means: float[], edges: (float * float)[]) =
    /// Which entry of x moves.
    member _.Index: int = index
    /// The values of that entry.
    member _.Positions: float[] = Array.copy positions
    /// The model's ψ at each.
    member _.Means: float[] = Array.copy means
    /// The values two of the model's standard deviations below that, and above.
    member _.Edges: (float * float)[] = Array.copy edges

/// What a run found beyond its assessment.
[<Sealed>]
type internal Findings
    private
    (
        constraints: ConstraintFound list,
        optima: OptimumFound list,
        idle: int list,
        worstCases: WorstCaseFound list,
        notices: Notice list,
        lowerValue: float option,
        boundPrices: (Level * int * float) list,
        slices: Lazy<SliceFound list>
    ) =
    static member val Nothing: Findings = Findings([], [], [], [], [], None, [], lazy [])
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
    /// The follower's cost at the answer; a mean, if it is noisy.
    member _.LowerValue: float option = lowerValue
    /// For variables on a bound, by level and index: how much that level's optimum improves for each unit that it gives way.
    member _.BoundPrices: (Level * int * float) list = boundPrices
    /// Where ψ was modelled from its values, a slice along each variable that matters.
    member _.Slices: SliceFound list = slices.Value

    /// The same findings, but for those that are given.
    member this.With
        (
            ?constraints: ConstraintFound list,
            ?optima: OptimumFound list,
            ?idle: int list,
            ?worstCases: WorstCaseFound list,
            ?notices: Notice list,
            ?measured: float option,
            ?prices: (Level * int * float) list,
            ?modelled: Lazy<SliceFound list>
        ) : Findings =
        Findings(
            defaultArg constraints this.Constraints,
            defaultArg optima this.Optima,
            defaultArg idle this.IdleVariables,
            defaultArg worstCases this.WorstCases,
            defaultArg notices this.Notices,
            defaultArg measured lowerValue,
            defaultArg prices boundPrices,
            defaultArg modelled slices
        )

    /// The same findings in other units of x, of y and of the leader's cost. `toX` maps each entry on its own.
    member this.Map(toX: float[] -> float[], toY: float[] -> float[], toValue: float -> float) : Findings =
        let slice (one: SliceFound) =
            let position (at: float) =
                Array.last (toX (Array.create (one.Index + 1) at))
            let edges (low: float, high: float) =
                min (toValue low) (toValue high), max (toValue low) (toValue high)
            SliceFound(
                one.Index,
                Array.map position one.Positions,
                Array.map toValue one.Means,
                Array.map edges one.Edges
            )
        this.With(
            modelled = lazy (List.map slice slices.Value),
            optima = [
                for one in optima ->
                    OptimumFound(toX one.X, toY one.Y, toValue one.UpperValue, one.Arrivals, one.IsConverged)
            ],
            worstCases = [ for one in worstCases -> WorstCaseFound(toY one.Y, toValue one.Value, one.Weight) ]
        )
