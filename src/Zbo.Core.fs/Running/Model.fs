namespace Zbo.Core

/// A problem with its costs and its constraints, built up by the functions of `Model`.
[<NoEquality; NoComparison>]
type Model = private {
    Stated: Problem
    Costs: Costs
    /// Each with its level and whether it is an equality, the latest first.
    Constraints: (Level * bool * Cost) list
    Solver: (float[] -> float[] -> int -> float[]) option
    HasLowerCost: bool
    Maximised: Level list
    Target: float option
    MostResponses: int64
    IsGlobal: bool
    Kinds: Variables
    BatchSize: int
    IsWorstCase: bool
}

/// How a run on a model ended. It prints as a short summary.
[<Sealed>]
type Solution internal (outcome: Outcome, findings: Findings, responses: int64, isOutOfResponses: bool) =
    /// The calls of the follower's solver. The outcome's tally counts them as lower calls.
    member _.Responses: int64 = responses
    /// The answer, why the run ended and what it spent.
    member _.Outcome: Outcome = outcome
    /// The leader's constraints and then the follower's, each with the inequalities first and in the order of adding.
    member _.Constraints: ConstraintFound list = findings.Constraints
    /// The distinct optima of a global search, best first.
    member _.Optima: OptimumFound list = findings.Optima
    /// The worst cases that are active at the answer, the weightiest first.
    member _.WorstCases: WorstCaseFound list = findings.WorstCases
    /// The reasons to distrust the answer, beside the outcome's warnings.
    member _.Notices: Notice list = findings.Notices
    /// The entries of x that have no effect on ψ at the answer.
    member _.IdleVariables: int list = findings.IdleVariables

    /// Whether it was the limit on responses that ended the run.
    member _.IsOutOfResponses: bool = isOutOfResponses

    override _.ToString() : string =
        String.concat "\n" [
            outcome.Summary
            for notice in findings.Notices do
                $"Warning ({notice.Code}): {notice.Sentence}"
            if not findings.IdleVariables.IsEmpty then
                "No effect: " + String.concat ", " [ for i in findings.IdleVariables -> $"x[{i}]" ]
            if isOutOfResponses then
                "The limit on responses ran out."
        ]

/// Stating and solving problems with constraints or a solver. A level's cost and constraints at one point count as one evaluation.
[<RequireQualifiedAccess>]
module Model =
    /// A model without constraints.
    let create (costs: Costs) (problem: Problem) : Model = {
        Stated = problem
        Costs = costs
        Constraints = []
        Solver = None
        HasLowerCost = true
        Maximised = []
        Target = None
        MostResponses = System.Int64.MaxValue
        IsGlobal = false
        Kinds = Variables.plain
        BatchSize = 1
        IsWorstCase = false
    }

    /// A model of one cost, which the leader minimises and the follower maximises. If y has finite bounds, every peak
    /// of the cost in y is searched for.
    let worstCase (cost: Cost) (problem: Problem) : Model = {
        create (Costs.seeded cost cost) { problem with LowerNoise = problem.UpperNoise } with
            IsWorstCase = true
    }

    /// Adds the follower's own solver, from x, a warm start and a seed to y. With its cost as well, it is called least.
    let withSolver (solver: float[] -> float[] -> int -> float[]) (model: Model) : Model = {
        model with
            Solver = Some solver
    }

    /// A model of the leader's cost and the follower's solver alone.
    let ofSolver (upper: Cost) (solver: float[] -> float[] -> int -> float[]) (problem: Problem) : Model = {
        create (Costs.seeded upper (fun _ _ _ -> nan)) problem with
            Solver = Some solver
            HasLowerCost = false
    }

    /// A level's value is to be as high as possible. Results keep that sign.
    let maximising (level: Level) (model: Model) : Model = { model with Maximised = level :: model.Maximised }

    /// Searches the whole box at both levels. Every variable needs finite bounds.
    let searchingGlobally (model: Model) : Model = { model with IsGlobal = true }

    /// Says whether each entry of x is an integer. No fraction is ever sent for one.
    let withIntegers (flags: bool[]) (model: Model) : Model = {
        model with
            Kinds = Variables.withIntegers flags model.Kinds
    }

    /// Says whether each of a level's variables is searched on a log scale, which needs a min above 0.
    let withLogarithms (level: Level) (flags: bool[]) (model: Model) : Model = {
        model with
            Kinds = Variables.withLogarithms level flags model.Kinds
    }

    /// With a solver alone or with integers, asks for so many values of ψ at a time.
    let withBatchSize (size: int) (model: Model) : Model = { model with BatchSize = size }

    /// Stops once ψ is measured to be as good as this.
    let withTarget (target: float) (model: Model) : Model = { model with Target = Some target }

    /// Stops before the solver would be called more often than this.
    let withMaxResponses (most: int64) (model: Model) : Model = { model with MostResponses = most }

    /// Adds a constraint of x, y and a seed that holds at ≤ 0, or in the mean if it is noisy.
    let seededAtMostZero (level: Level) (limit: Cost) (model: Model) : Model = {
        model with
            Constraints = (level, false, limit) :: model.Constraints
    }

    /// The same for one that holds at 0.
    let seededZero (level: Level) (limit: Cost) (model: Model) : Model = {
        model with
            Constraints = (level, true, limit) :: model.Constraints
    }

    /// Adds a constraint of x and y that holds at ≤ 0.
    let atMostZero (level: Level) (limit: float[] -> float[] -> float) (model: Model) : Model =
        seededAtMostZero level (fun x y _ -> limit x y) model

    /// Adds a constraint of x and y that holds at 0.
    let zero (level: Level) (limit: float[] -> float[] -> float) (model: Model) : Model =
        seededZero level (fun x y _ -> limit x y) model

    let private constraints (level: Level) (isEquality: bool) (model: Model) : Cost list = [
        for own, kind, limit in List.rev model.Constraints do
            if own = level && kind = isEquality then
                limit
    ]

    let private layout (model: Model) : Layout =
        let counted (layout: Layout) (level: Level) =
            Layout.withConstraints
                level
                (constraints level false model).Length
                (constraints level true model).Length
                layout
        let size = if model.Solver.IsSome then model.Stated.StartY.Length else 0
        {
            List.fold counted (Layout.withSolver size model.HasLowerCost Layout.plain) [ Upper; Lower ] with
                Maximised = model.Maximised
                IsWorstCase = model.IsWorstCase
        }

    /// Runs Auto on the calling thread, within a budget.
    let run (settings: AutoSettings) (budget: int64) (key: Key) (model: Model) : Solution =
        let layout = Layout.withBatchSize model.BatchSize (layout model)
        let outputs (level: Level) (cost: Cost) =
            Array.ofList (cost :: constraints level false model @ constraints level true model)
        let ofUpper, ofLower = outputs Upper model.Costs.Upper, outputs Lower model.Costs.Lower
        let reply (point: Point) =
            match point.Level with
            | Respond ->
                let y = model.Solver.Value (Array.copy point.X) (Array.copy point.Y) point.Seed
                if y.Length <> point.Y.Length then
                    invalidOp $"The follower's solver must answer with {point.Y.Length} numbers, but gave {y.Length}."
                y
            | level ->
                (if level.IsUpper then ofUpper else ofLower)
                |> Array.map (fun output -> output (Array.copy point.X) (Array.copy point.Y) point.Seed)
        let replies (batch: Batch) =
            let read, width = batch.Reader(), Layout.width batch layout
            let values = Vec.zeros (batch.Count * width)
            for i in 0 .. batch.Count - 1 do
                (reply (read i)).CopyTo(values, i * width)
            values
        let rec from (run: Run<obj>) =
            match Gate.pending run with
            | Some batch -> from (Gate.tell (replies batch) run)
            | None ->
                Solution((Gate.outcome run).Value, Gate.findings run, Gate.responses run, Gate.isOutOfResponses run)
        Variables.auto settings model.IsGlobal layout model.Stated key model.Kinds
        |> Gate.launch budget
        |> Gate.limitResponses model.MostResponses
        |> Gate.aim model.Target
        |> from

    /// Solves with the default settings and budget.
    let solve (model: Model) : Solution =
        run Auto.defaults (Variables.defaultBudget model.IsGlobal (layout model) model.Stated) (Key.ofSeed 0) model
