namespace Zbo.Core

/// Auto's searches. Each brings steps, and leaves all judging to the referee.
[<NoEquality; NoComparison>]
type internal Search =
    | Starting of FirstReplies
    /// BFGS on the adjoint's hypergradient, while values can judge its steps.
    | Descending of Descent
    /// Averages of small steps, once they cannot.
    | Averaged of Averaging
    /// Steps along a few random directions, where the budget pays for too few whole hypergradients.
    | Sketched of Sketching
    /// Sequential quadratic programming on models of both levels, for constraints and kinks.
    | Modelling of Modelled
    /// Interpolation of ψ's values, where the caller's solver is all there is to go by.
    | Sampling of Sampled
    /// A Gaussian process on the same values, which sees the whole box.
    | Exploring of Surrogate

/// What every search offers.
[<RequireQualifiedAccess>]
module internal Search =
    let answer (context: Context) (search: Search) : Answer =
        match search with
        | Starting first -> {
            X = context.Task.StartX
            Y = first.FirstY
            UpperValue = first.Replies[0][0]
            Stationarity = None
          }
        | Descending descent -> DescentCandidate.answer context.Task descent
        | Averaged state -> AveragingCandidate.answer context.Task state
        | Sketched state -> SketchCandidate.answer state
        | Modelling state -> ModelCandidate.answer state
        | Sampling state -> SampledCandidate.answer context state
        | Exploring state -> SampledCandidate.answer context state.Shared

    /// Whether the search takes its values for random. None before it has tested them.
    let isRandom (search: Search) : bool option =
        match search with
        | Starting _ -> None
        | Descending descent -> Some(Scales.isRandom descent.Follower.Scales)
        | Averaged _
        | Sketched _ -> Some true
        | Modelling state -> Some(Modelled.isRandom state)
        | Sampling state -> Some(Sampled.isRandom state)
        | Exploring state -> Some(Sampled.isRandom state.Shared)

    let private withSlices (surrogate: Lazy<Surrogate>) (own: Candidate) : Candidate = {
        own with
            Described.Slices = lazy (Surrogate.slices own.Described.Answer.X surrogate.Value)
    }

    let candidate (context: Context) (search: Search) : Candidate =
        match search with
        | Starting first ->
            let hints (level: Level) =
                let reply =
                    Array.truncate (Layout.outputs level context.Layout) first.Replies[(if level.IsUpper then 0 else 1)]
                let declared =
                    if level.IsUpper || context.Layout.HasLowerCost then
                        Problem.noise level context.Task
                    else
                        Noise.Unknown
                Candidate.hintsOf (NoiseTest.untested declared reply) reply
            let basePoint = BasePoint.create context first.FirstSeed (context.Task.StartX, first.FirstY)
            let isRandom = context.Task.LowerNoise.IsSeeded || context.Task.LowerNoise.IsFresh
            {
                Candidate.bare basePoint hints (Description.create "calibrating" [] (answer context search)) with
                    Fall = context.Fallen
                    // A solver alone has answered already, and that answer defines ψ.
                    FollowerBias = if context.Layout.HasLowerCost then None else Some 0.0
                    IsAnswered = OwnSolver.isGiven context || (context.Role.IsPolishing && not isRandom)
                    IsSolverRandom = isRandom && not context.Layout.HasLowerCost
            }
        | Descending descent -> DescentCandidate.candidate context descent
        | Averaged state -> AveragingCandidate.candidate context state
        | Sketched state -> SketchCandidate.candidate context state
        | Modelling state -> ModelCandidate.candidate context state
        | Sampling state ->
            SampledCandidate.candidate context state |> withSlices (lazy (Surrogate.start context 0.0 state))
        | Exploring state -> SurrogateRound.candidate context state |> withSlices (lazy state)

    let moves (context: Context) (claim: Claim) (search: Search) : Moves =
        match search with
        | Starting _
        | Sketched _
        | Exploring _ -> Moves.none
        | Descending descent -> DescentCandidate.moves context claim descent
        | Averaged state -> AveragingCandidate.moves context state
        | Modelling state -> ModelCandidate.moves context state
        | Sampling state -> SampledCandidate.moves context state

    /// One iteration of a search that has begun. None if failed evaluations cut it short.
    let advance (context: Context) (search: Search) : Ask<Progress<Search> option> =
        let wrapped (wrap: 'State -> Search) =
            Attempt.map (function
                | Going state -> Going(wrap state)
                | Stopped(state, claim) -> Stopped(wrap state, claim))
        match search with
        | Starting _ -> Done(Some(Stopped(search, Claim.reached)))
        | Descending descent -> DescentRound.run context descent |> wrapped Descending
        | Averaged state -> AveragingRound.run context state |> wrapped Averaged
        | Sketched state -> SketchRound.run context state |> wrapped Sketched
        | Modelling state -> ModelRound.run context state |> wrapped Modelling
        | Sampling state -> SampledRound.run context state |> wrapped Sampling
        | Exploring state -> SurrogateRound.run context state |> wrapped Exploring

    /// The search after it has taken in a witness. None if failed evaluations cut that short.
    let resume (context: Context) (witness: Witness) (search: Search) : Ask<Search option> =
        match search with
        | Starting _
        | Sketched _
        | Exploring _ -> Done(Some search)
        | Descending descent -> DescentCandidate.resume context witness descent |> Attempt.map Descending
        | Averaged state -> AveragingCandidate.resume context witness state |> Ask.map (Averaged >> Some)
        | Modelling state -> ModelCandidate.resume context witness state |> Attempt.map Modelling
        | Sampling state -> SampledCandidate.resume context witness state |> Attempt.map Sampling
