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
        ?name: string,
        ?worstY: float[]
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
    /// By how much it is broken, in its own units. 0 if it holds.
    member _.Violation: float = violation
    /// The shadow price: how much the level's own optimum improves for each unit by which the limit is raised.
    member _.Multiplier: float option = multiplier

    /// In a worst-case problem, the y at which it comes nearest to being broken, if it depends on y.
    member _.WorstY: float[] option = Option.map Array.copy worstY

    /// A copy, with what is given changed.
    member internal _.With(?price: float option, ?named: string option, ?at: float[] option) : ConstraintFound =
        ConstraintFound(
            level,
            index,
            isEquality,
            value,
            error,
            isActive,
            violation,
            defaultArg price multiplier,
            ?name = defaultArg named name,
            ?worstY = defaultArg at worstY
        )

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

/// Among the answers that are equally good for the follower, the worst for the leader.
[<Sealed>]
type TieFound internal (y: float[], value: float) =
    /// That answer.
    member _.Y: float[] = Array.copy y
    /// The leader's cost there, which is ψ under the pessimistic reading.
    member _.UpperValue: float = value

/// A y that harms one of the leader's outputs: the cost, which is 0, or a constraint, counted from 1. The lower side of
/// an equality has its number negated.
type internal Case = {
    Harms: int
    At: float[]
} with

    static member OfCost(y: float[]) : Case = { Harms = 0; At = y }
/// What a run found beyond its assessment.
[<NoEquality; NoComparison>]
type internal Findings = {
    /// The leader's constraints and then the follower's, each with the inequalities first. Empty until they are evaluated.
    Constraints: ConstraintFound list
    /// The distinct optima of a global search, best first.
    Optima: OptimumFound list
    /// The entries of x that have no effect on ψ at the answer.
    IdleVariables: int list
    /// The worst cases that are active at the answer, the weightiest first.
    WorstCases: WorstCaseFound list
    /// The worst of the follower's ties, if that is worse for the leader than the answer.
    WorstTie: TieFound option
    /// The y that searches of the follower's whole box have shown to matter.
    Rivals: Case list
    /// The reasons to distrust the answer, beside the assessment's warnings.
    Notices: Notice list
    /// The follower's cost at the answer; a mean, if it is noisy.
    LowerValue: float option
    /// For variables on a bound, by level and index: how much that level's optimum improves for each unit that it gives way.
    BoundPrices: (Level * int * float) list
    /// Where ψ was modelled from its values, a slice along each variable that matters.
    Slices: Lazy<SliceFound list>
    /// An x close to the answer at which the follower's answer has jumped, or it has none.
    BeyondJump: float[] option
    /// The earlier calls and plans that the run has taken as made.
    Reused: int
}

[<RequireQualifiedAccess>]
module internal Findings =
    let nothing: Findings = {
        Constraints = []
        Optima = []
        IdleVariables = []
        WorstCases = []
        WorstTie = None
        Rivals = []
        Notices = []
        LowerValue = None
        BoundPrices = []
        Slices = lazy []
        BeyondJump = None
        Reused = 0
    }

    /// The same findings in other units of x, of y and of the leader's cost. `toX` maps each entry on its own.
    let map (toX: float[] -> float[], toY: float[] -> float[], toValue: float -> float) (found: Findings) : Findings =
        let edges (low: float, high: float) =
            min (toValue low) (toValue high), max (toValue low) (toValue high)
        let slice (one: SliceFound) = {
            one with
                Positions = one.Positions |> Array.map (Array.create (one.Index + 1) >> toX >> Array.last)
                Means = Array.map toValue one.Means
                Edges = Array.map edges one.Edges
        }
        let optimum (one: OptimumFound) =
            OptimumFound(toX one.X, toY one.Y, toValue one.UpperValue, one.Arrivals, one.IsConverged)
        {
            found with
                Slices = lazy (List.map slice found.Slices.Value)
                Optima = List.map optimum found.Optima
                BeyondJump = Option.map toX found.BeyondJump
                Constraints = [ for one in found.Constraints -> one.With(at = Option.map toY one.WorstY) ]
                WorstTie = found.WorstTie |> Option.map (fun one -> TieFound(toY one.Y, toValue one.UpperValue))
                WorstCases = [ for one in found.WorstCases -> WorstCaseFound(toY one.Y, toValue one.Value, one.Weight) ]
        }
