namespace Zbo.Core

[<NoEquality; NoComparison>]
type internal StatedConstraint = { Owner: Level; IsEquality: bool; Limit: Cost; Label: string option }

/// A problem with its costs and its constraints, built up by the functions of `Model`.
[<NoEquality; NoComparison>]
type Model = internal {
    Stated: Problem
    Costs: Costs
    /// The latest first.
    Constraints: StatedConstraint list
    Solver: (float[] -> float[] -> int -> float[]) option
    /// The senses, the rule for ties and the like. Its counts are filled in when it is run.
    Shape: Layout
    Target: float option
    MostResponses: int64
    IsGlobal: bool
    /// Each level's declared variables, which of its entries are integers, and which are on a log scale.
    OfX: Variable[] * bool[] * bool[]
    OfY: Variable[] * bool[] * bool[]
    Known: KnownLimit list
}

/// Stating and solving problems with constraints or a solver. A level's cost and constraints at one point count as one evaluation.
[<RequireQualifiedAccess>]
module Model =
    /// A model without constraints.
    let create (costs: Costs) (problem: Problem) : Model = {
        Stated = problem
        Costs = costs
        Constraints = []
        Solver = None
        Shape = Layout.plain
        Target = None
        MostResponses = System.Int64.MaxValue
        IsGlobal = false
        OfX = [||], [||], [||]
        OfY = [||], [||], [||]
        Known = []
    }

    /// A model whose costs are given when it is run, as awaited ones are.
    let ofProblem (problem: Problem) : Model =
        let absent (_: float[]) (_: float[]) (_: int) : float =
            invalidOp "The model has no costs. Make it with Model.create, or run it with awaited ones."
        create (Costs.seeded absent absent) problem

    /// A model of one cost, which the leader minimises and the follower maximises. If y has finite bounds, every peak
    /// of the cost in y is searched for.
    let worstCase (cost: Cost) (problem: Problem) : Model = {
        create (Costs.seeded cost cost) { problem with LowerNoise = problem.UpperNoise } with
            Shape.IsWorstCase = true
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
            Shape.HasLowerCost = false
    }

    /// What a solver returns where the follower has no answer. That x is ruled out, and counts as no failure.
    let infeasible () : float[] = [| Ledger.ruledOut |]

    /// A level's variables as they were declared, or with the names x[0], x[1] and so on.
    let internal declared (level: Level) (model: Model) : Variable[] =
        let (own, _, _), start, letter =
            if level.IsUpper then
                model.OfX, model.Stated.StartX, "x"
            else
                model.OfY, model.Stated.StartY, "y"
        if own.Length > 0 then
            own
        else
            Declared.ofNames (Array.init start.Length (fun i -> $"{letter}[{i}]")) start

    /// Declares a level's noise, which skips the test for it.
    let withNoise (level: Level) (noise: Noise) (model: Model) : Model =
        if level.IsUpper then
            {
                model with
                    Stated.UpperNoise = noise
                    Stated.LowerNoise = if model.Shape.IsWorstCase then noise else model.Stated.LowerNoise
            }
        else
            { model with Stated.LowerNoise = noise }

    /// A level's value is to be as high as possible. Results keep that sign.
    let maximising (level: Level) (model: Model) : Model =
        Level.requireCost "A sense" level
        { model with Shape.Maximised = level :: model.Shape.Maximised }

    /// Searches the whole box at both levels. Every variable needs finite bounds.
    let searchingGlobally (model: Model) : Model = { model with IsGlobal = true }

    /// Says whether each entry of x is an integer. No fraction is ever sent for one.
    let withIntegers (flags: bool[]) (model: Model) : Model =
        let declared, _, logarithmic = model.OfX in { model with OfX = declared, Array.copy flags, logarithmic }

    /// The same for each entry of y, where the follower is stated by its cost.
    let withFollowerIntegers (flags: bool[]) (model: Model) : Model =
        let declared, _, logarithmic = model.OfY in { model with OfY = declared, Array.copy flags, logarithmic }

    /// Among the follower's best answers the leader gets the worst. They are those within a tolerance of its least cost,
    /// and None is what the noise allows.
    let pessimistic (tolerance: float option) (model: Model) : Model = {
        model with
            Shape = Layout.pessimistic tolerance model.Shape
    }

    /// Says whether each of a level's variables is searched on a log scale, which needs a min above 0.
    let withLogarithms (level: Level) (flags: bool[]) (model: Model) : Model =
        Level.requireCost "A log scale" level
        let flagged (declared: Variable[], integers: bool[], _: bool[]) = declared, integers, Array.copy flags
        if level.IsUpper then
            { model with OfX = flagged model.OfX }
        else
            { model with OfY = flagged model.OfY }
    /// With a solver alone or with integers, asks for so many values of ψ at a time.
    let withBatchSize (size: int) (model: Model) : Model = { model with Shape.BatchSize = size }

    /// Stops once ψ is measured to be as good as this.
    let withTarget (target: float) (model: Model) : Model =
        if not (System.Double.IsFinite target) then
            invalidArg (nameof target) "target must be finite."
        { model with Target = Some target }

    /// Stops before the solver would be called more often than this.
    let withMaxResponses (most: int64) (model: Model) : Model =
        if most < 1L then
            invalidArg (nameof most) $"The limit on responses is {most}, but must be at least 1."
        { model with MostResponses = most }

    let private constrained (level: Level) (isEquality: bool) (limit: Cost) (model: Model) : Model =
        Level.requireCost "A constraint" level
        {
            model with
                Constraints =
                    { Owner = level; IsEquality = isEquality; Limit = limit; Label = None } :: model.Constraints
        }

    /// Adds a constraint of x, y and a seed that holds at ≤ 0, or in the mean if it is noisy.
    let seededAtMostZero (level: Level) (limit: Cost) (model: Model) : Model = constrained level false limit model

    /// The same for one that holds at 0.
    let seededZero (level: Level) (limit: Cost) (model: Model) : Model = constrained level true limit model

    /// Adds a constraint of x and y that holds at ≤ 0.
    let atMostZero (level: Level) (limit: float[] -> float[] -> float) (model: Model) : Model =
        seededAtMostZero level (fun x y _ -> limit x y) model

    /// Adds a constraint of x and y that holds at 0.
    let zero (level: Level) (limit: float[] -> float[] -> float) (model: Model) : Model =
        seededZero level (fun x y _ -> limit x y) model

    /// Names the constraint that was added last.
    let named (name: string) (model: Model) : Model =
        match model.Constraints with
        | _ when model.Constraints |> List.exists (fun one -> one.Label = Some name) ->
            invalidArg (nameof name) $"There is a constraint named '{name}' already."
        | latest :: earlier -> { model with Constraints = { latest with Label = Some name } :: earlier }
        | [] -> invalidArg (nameof model) $"The model has no constraint to name '{name}'."

    let private constraints (level: Level) (isEquality: bool) (model: Model) : StatedConstraint list =
        List.rev model.Constraints
        |> List.filter (fun one -> one.Owner = level && one.IsEquality = isEquality)

    /// A level's constraints in the order of its replies.
    let internal inOrder (level: Level) (model: Model) : StatedConstraint list =
        constraints level false model @ constraints level true model

    /// The whole reply to a point.
    let internal replier (model: Model) : Point -> float[] =
        let outputs (level: Level) (cost: Cost) =
            Array.ofList (cost :: List.map _.Limit (inOrder level model))
        let ofUpper, ofLower = outputs Upper model.Costs.Upper, outputs Lower model.Costs.Lower
        fun point ->
            match point.Level with
            | Respond ->
                let y = model.Solver.Value (Array.copy point.X) (Array.copy point.Y) point.Seed
                if y.Length <> point.Y.Length && not (Array.exists Ledger.isRuledOut y) then
                    invalidOp $"The follower's solver must answer with {point.Y.Length} numbers, but gave {y.Length}."
                y
            | level ->
                (if level.IsUpper then ofUpper else ofLower)
                |> Array.map (fun output -> output (Array.copy point.X) (Array.copy point.Y) point.Seed)

    let internal layout (model: Model) : Layout =
        let counted (layout: Layout) (level: Level) =
            Layout.withConstraints
                level
                (constraints level false model).Length
                (constraints level true model).Length
                layout
        let size = if model.Solver.IsSome then model.Stated.StartY.Length else 0
        List.fold counted { model.Shape with Answers = size } [ Upper; Lower ]

    /// Runs Auto on the calling thread, within a budget.
    let run (settings: AutoSettings) (budget: int64) (key: Key) (model: Model) : Solution =
        let layout = Layout.withBatchSize model.Shape.BatchSize (layout model)
        let reply = replier model
        let name (one: ConstraintFound) =
            one.With(named = (constraints one.Level one.IsEquality model).[one.Index].Label)
        let rec from (run: Run<obj>) =
            match Gate.pending run with
            | Some batch ->
                from (Gate.tell (Layout.rows batch layout (Array.init batch.Count (batch.Reader() >> reply))) run)
            | None ->
                let found = Gate.findings run
                let named = { found with Constraints = List.map name found.Constraints }
                let outcome = (Gate.outcome run).Value
                let read (level: Level, point: float[]) =
                    lazy (Named.reader (declared level model) point)
                Solution(
                    outcome,
                    (read (Upper, outcome.X), read (Lower, outcome.Y)),
                    named,
                    Gate.responses run,
                    Gate.isOutOfResponses run
                )
        Problem.check model.Stated
        let variables = Variables.create model.Stated model.OfX model.OfY
        let problem = Variables.constrained (declared Upper model, model.Known) model.Stated variables
        {
            Create = fun given -> Composed.auto settings model.IsGlobal layout given key variables
            Given = problem
            Kinds = variables
            IsSearch = settings.Goal.IsMinimum
        }
        |> Launch.start budget Reuse.none
        |> Gate.limitResponses model.MostResponses
        |> Gate.aim model.Target
        |> from

    /// Solves with the default settings and budget.
    let solve (model: Model) : Solution =
        run
            Auto.defaults
            (Composed.defaultBudget
                model.IsGlobal
                (layout model)
                model.Stated
                (Variables.create model.Stated model.OfX model.OfY))
            (Key.ofSeed 0)
            model
