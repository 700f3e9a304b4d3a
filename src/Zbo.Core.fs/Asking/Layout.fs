namespace Zbo.Core

/// How many constraints follow a level's cost in a reply. Inequalities hold at ≤ 0, and equalities at 0.
[<Struct>]
type internal Counts = {
    Inequalities: int
    Equalities: int
} with

    member this.Total: int = this.Inequalities + this.Equalities

    /// How far beyond its limit a constraint is at a value. They are counted from 0.
    member this.Excess(index: int, value: float) : float =
        if index < this.Inequalities then value else abs value
/// Which of the follower's best answers the leader gets.
type internal TieRule =
    | Optimistic
    /// The worst of those within a tolerance of the follower's least cost. None is what the noise allows.
    | Pessimistic of tolerance: float option

/// What a black box's replies hold.
type internal Layout = {
    OfUpper: Counts
    OfLower: Counts
    /// The length of the solver's answers, or 0 if there is no solver; and whether the follower has a cost.
    Answers: int
    HasLowerCost: bool
    /// The levels whose values are to be as high as possible. Methods see them negated.
    Maximised: Level list
    /// The values of ψ that a search on such values asks for at a time.
    BatchSize: int
    /// There is one cost, which the follower makes as bad for the leader as it can.
    IsWorstCase: bool
    TieRule: TieRule
}

/// Describing replies. A batch's replies are told as one array of equally long rows, padded with zeros.
[<RequireQualifiedAccess>]
module internal Layout =
    /// The most variables of both levels together, and the most constraints, in a problem that has constraints.
    [<Literal>]
    let MostVariables = 200

    [<Literal>]
    let MostConstraints = 400

    /// Two costs, and nothing else.
    let plain: Layout = {
        OfUpper = { Inequalities = 0; Equalities = 0 }
        OfLower = { Inequalities = 0; Equalities = 0 }
        Answers = 0
        HasLowerCost = true
        Maximised = []
        BatchSize = 1
        IsWorstCase = false
        TieRule = Optimistic
    }

    let counts (level: Level) (layout: Layout) : Counts =
        if level.IsUpper then layout.OfUpper else layout.OfLower

    /// A level's reply is its cost, so many inequalities, and then so many equalities.
    let withConstraints (level: Level) (inequalities: int) (equalities: int) (layout: Layout) : Layout =
        Level.requireCost "A constraint" level
        if min inequalities equalities < 0 then
            invalidArg (nameof inequalities) "A count of constraints must not be negative."
        let counts = { Inequalities = inequalities; Equalities = equalities }
        if level.IsUpper then
            { layout with OfUpper = counts }
        else
            { layout with OfLower = counts }

    /// Whether either level has a constraint.
    let hasConstraints (layout: Layout) : bool =
        layout.OfUpper.Total > 0 || layout.OfLower.Total > 0

    /// The caller's own solver answers for the follower, with so many numbers. Its cost may be there as well.
    let withSolver (size: int) (hasCost: bool) (layout: Layout) : Layout = {
        layout with
            Answers = size
            HasLowerCost = hasCost
    }

    /// Whether it does.
    let hasSolver (layout: Layout) : bool = layout.Answers > 0

    /// A level's value is to be as high as possible. Results keep the caller's sign.
    let maximising (level: Level) (layout: Layout) : Layout =
        Level.requireCost "A sense" level
        { layout with Maximised = level :: layout.Maximised }

    /// There is one cost, and the follower makes it as bad for the leader as it can. It is asked for on the upper level,
    /// and on the lower too only if the follower has constraints.
    let worstCase (layout: Layout) : Layout = { layout with IsWorstCase = true }

    /// The leader gets the worst of the follower's best answers.
    let pessimistic (tolerance: float option) (layout: Layout) : Layout =
        if tolerance |> Option.exists (fun own -> not (own >= 0.0 && own < infinity)) then
            raise (System.ArgumentException "The tolerance for ties must be finite, and not negative.")
        { layout with TieRule = Pessimistic(Option.filter ((<) 0.0) tolerance) }

    /// The level on which the black box is asked for what a method wants of a level.
    let sentAs (level: Level) (layout: Layout) : Level =
        if level.IsLower && layout.IsWorstCase && layout.OfLower.Total = 0 then Upper else level

    /// Whether a level's values are negated on their way in. One cost has one sense, the leader's.
    let isMaximised (level: Level) (layout: Layout) : bool =
        List.contains (if layout.IsWorstCase then Upper else level) layout.Maximised

    /// The most values of ψ that may be asked for at a time.
    [<Literal>]
    let MostInBatch = 64

    /// With a solver alone or with integers, asks for so many values of ψ at a time.
    let withBatchSize (size: int) (layout: Layout) : Layout =
        if size < 1 || size > MostInBatch then
            invalidArg "BatchSize" $"BatchSize is {size}, but must be from 1 to {MostInBatch}."
        { layout with BatchSize = size }

    /// How many numbers a level replies with.
    let outputs (level: Level) (layout: Layout) : int =
        if level.IsRespond then layout.Answers else 1 + (counts level layout).Total

    let levels (batch: Batch) : Level[] =
        let read = batch.Reader() in Array.init batch.Count (fun i -> (read i).Level)

    /// How many of a batch's points are for the solver.
    let responses (batch: Batch) (layout: Layout) : int =
        if hasSolver layout && batch.Uppers < batch.Count then
            (levels batch |> Array.filter _.IsRespond).Length
        else
            0

    /// The length of the rows in which a batch's replies are told.
    let width (batch: Batch) (layout: Layout) : int =
        let solves = responses batch layout
        let ofLevel (level: Level) (count: int) =
            if count > 0 then outputs level layout else 1
        max
            (ofLevel Respond solves)
            (max (ofLevel Upper batch.Uppers) (ofLevel Lower (batch.Count - batch.Uppers - solves)))

    /// A batch's replies as they are told. The rows keep their width, whatever batches they were merged with.
    let rows (batch: Batch) (layout: Layout) (replies: float[][]) : float[] =
        let width = width batch layout
        let rows = Vec.zeros (replies.Length * width)
        replies |> Array.iteri (fun i row -> Array.blit row 0 rows (i * width) (min width row.Length))
        rows

    /// Whether a solver's answers alone can be searched, which takes a dense model in x.
    let fitsSolverAlone (problem: Problem) : bool =
        problem.StartX.Length <= MostVariables && not problem.XRegion.IsProjection

    /// Throws an ArgumentException if a problem with such replies is beyond what Auto can take.
    let check (problem: Problem) (layout: Layout) : unit =
        let variables = problem.StartX.Length + (if layout.HasLowerCost then problem.StartY.Length else 0)
        let constraints =
            [ layout.OfUpper; layout.OfLower ]
            |> List.sumBy (fun c -> int64 c.Inequalities + int64 c.Equalities)
        let refuse (isWrong: bool) (message: string) =
            if isWrong then
                raise (System.ArgumentException message)
        refuse
            (constraints > int64 MostConstraints)
            $"The problem has {constraints} constraints, and the limit is {MostConstraints}."
        refuse
            (constraints > 0L && variables > MostVariables)
            $"A problem with constraints may have {MostVariables} variables at both levels together, and this has {variables}."
        refuse
            (constraints > 0L && problem.XRegion.IsProjection)
            "A projection cannot be combined with constraints. State that set as constraints of the leader."
        refuse
            (hasSolver layout && layout.Answers <> problem.StartY.Length)
            "The solver's answers must be as long as the start of y."
        refuse
            (layout.IsWorstCase && (List.contains Lower layout.Maximised || not layout.HasLowerCost))
            "In a worst-case problem the follower has the leader's cost, and the opposite sense. Give it no sense of its own, and no solver alone."
        refuse
            (layout.TieRule.IsPessimistic && not layout.HasLowerCost)
            "Pessimistic ties need the follower's cost. With a solver alone, the solver must break the tie against the leader."
        refuse
            (layout.TieRule.IsPessimistic && layout.IsWorstCase)
            "In a worst-case problem the follower is against the leader already, so it takes no rule for ties."
        refuse
            (not layout.HasLowerCost && layout.OfLower.Total > 0)
            "The follower's constraints need its cost. A solver alone keeps them itself."
        refuse
            (not (layout.HasLowerCost || fitsSolverAlone problem))
            $"A solver alone takes {MostVariables} leader's variables at most, and no projection. Give the follower's cost as well."
