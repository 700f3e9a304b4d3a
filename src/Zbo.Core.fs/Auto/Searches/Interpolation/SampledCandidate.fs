/// A search by interpolation as the referee sees it, and what it does with a witness. ψ is the leader's cost at
/// whatever the solver returns.
[<RequireQualifiedAccess>]
module internal Zbo.Core.SampledCandidate

let private chosen (context: Context) (state: Sampled) : Visit =
    if context.Aim.IsMinimum then defaultArg state.Admissible state.Incumbent
    elif state.IsPolled then state.Incumbent
    else List.last state.Seen

let answer (context: Context) (state: Sampled) : Answer =
    let best = chosen context state
    {
        X = Region.project state.Space.Region best.Choice
        Y = best.Reply
        UpperValue = Sampled.value best
        Stationarity = None
    }

let candidate (context: Context) (state: Sampled) : Candidate =
    let space, best, model, count =
        state.Space, chosen context state, state.Fitted, state.Space.Scenarios.Length
    let slope =
        (Quadratic.move (Domain.between space model.Centre best.Choice) (LevelModel.cost model)).Gradient
    // The multipliers are those of the latest step, which stand for the answer's once steps are short.
    let isPriced =
        context.Aim.IsMinimum
        && state.Admissible.IsSome
        && (state.IsPolled || count > 1 || state.Resolution < Sampled.FirstResolution)
    let upper =
        LevelModel.hints space best.Readings (if isPriced then Some state.Multipliers else None) model
    // The follower's own noise is no concern of this search.
    let lower = {
        state.OfFollower with
            Assumed = NoiseTest.withKind Noise.Unknown state.OfFollower.Assumed
            Reply = [||]
            Multipliers = None
    }
    let isSloped = state.IsPolled && not (Sampled.isRandom state)
    let described = {
        Description.create "interpolation" (Domain.parameters space state.TrustRadius) (answer context state) with
            Hypergradient = if isSloped then Some(Vec.divide slope space.Lengths) else None
    }
    {
        Candidate.bare (Sampled.basePoint state best) (fun level -> if level.IsUpper then upper else lower) described with
            MeanOf = count
            IsSolverRandom = state.IsSolverRandom
            IsFeasible = state.Admissible.IsSome || not context.Aim.IsMinimum
            Fall = Sampled.fall state
            FollowerBias = Some 0.0
            First =
                if Layout.hasConstraints context.Layout then
                    None
                else
                    Some(state.Began.Centre, Correction.none)
            Notes = state.Notes
            Slopes =
                fun level ->
                    described.Hypergradient
                    |> Option.filter (fun _ -> level.IsUpper && isPriced)
                    |> Option.map (fun own ->
                        Vec.add own (Vec.divide (LevelModel.pull state.Multipliers model) space.Lengths))
    }

let moves (context: Context) (state: Sampled) : Moves =
    let space, best = state.Space, chosen context state
    let softest (idle: int[]) =
        let free = Array.except idle (TrustStep.free state)
        [|
            for mode in Array.truncate 1 (snd (Dense.eigen (Dense.block free (LevelModel.cost state.Fitted).Hessian))) do
                for side in [ 1.0; -1.0 ] -> Vec.scale side (Dense.scatter space.Split free mode)
        |]
    {
        InY = None
        Respond =
            fun _ step ->
                match Region.project space.Region (Domain.advance space best.Choice step) with
                | x when x = best.Choice -> Done None
                | x ->
                    match state.Visited |> List.tryFind (fun one -> one.Choice = x) with
                    | Some known -> Done(Some(x, known.Reply))
                    | None -> Sampled.answers state x |> Attempt.map (fun ys -> x, Sampled.meanAnswer state ys)
        Abreast = System.Int32.MaxValue
        Corrected = Correction.none
        Steps = [||]
        Softest = softest
        Penalties = fun _ -> LevelModel.penalties space state.Weight state.Fitted
    }

let resume (context: Context) (witness: Witness) (state: Sampled) : Ask<Sampled option> =
    let scenarios = state.Space.Scenarios
    let more = Key.seeds (Tolerance.moreScenarios context scenarios.Length) (Key.child 1 context.Key)
    match witness with
    | BetterPair(x, y) ->
        (if state.IsSolverRandom then Sampled.answers state x else Done(Some [| y |]))
        |> Attempt.bind (Sampled.visit state x)
        |> Attempt.map (fun found ->
            let reopened = {
                state with
                    TrustRadius = Poll.Middle
                    Resolution = Poll.Middle
                    HasFailed = false
                    Fruitless = 0
                    Wasted = 0
            }
            Sampled.absorb [| found |] reopened)
    | TooFewScenarios -> SampledStart.restart more Sampled.FirstResolution { state with Fruitless = 0 }
    | Violated _ when Sampled.isRandom state -> SampledStart.restart more Poll.Middle state
    | Violated(ofX, _) ->
        // The models are in the old lengths, and say nothing in the new.
        SampledStart.start
            context
            {
                candidate context state with
                    BasePoint = { Sampled.basePoint state state.Incumbent with Sizes = ofX, snd state.Began.Sizes }
            }
            state.Notes
        |> Attempt.bind (SampledStart.alongAxes >> surely)
    | Noisier(_, _, isSolverRandom) ->
        SampledStart.retest (Context.part 0 context) (None, 0) {
            state with
                IsSolverRandom = isSolverRandom
                Fruitless = 0
        }
        |> Ask.bind (SampledStart.restart more Sampled.FirstResolution)
    | BetterY _ -> Done(Some state)
