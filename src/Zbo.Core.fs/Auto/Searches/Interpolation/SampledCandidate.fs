/// A search by interpolation as the referee sees it, and what it does with a witness. ψ is the leader's cost at
/// whatever the solver returns.
[<RequireQualifiedAccess>]
module internal Zbo.Core.SampledCandidate

open Zbo.Core.InterpolationConstants

let private chosen (context: Context) (state: Sampled) : Trial =
    if context.Aim.IsMinimum then defaultArg state.Admissible state.Incumbent
    elif state.Trust.IsPolled then state.Incumbent
    else List.last state.Models.Seen

let answer (context: Context) (state: Sampled) : Answer =
    let best = chosen context state
    {
        X = Region.project state.Space.Region best.Choice
        Y = best.Reply
        UpperValue = best.Value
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
        && (state.Trust.IsPolled || count > 1 || state.Trust.Resolution < FirstResolution)
    let upper =
        LevelModel.hints space best.Readings (if isPriced then Some state.Multipliers else None) model
    // The follower's own noise is no concern of this search.
    let lower = {
        state.From.Hints Lower with
            Assumed = NoiseTest.withKind Noise.Unknown (state.From.Hints Lower).Assumed
            Reply = [||]
            Multipliers = None
    }
    let isSloped = state.Trust.IsPolled && not (Sampled.isRandom state)
    let described = {
        Description.create "interpolation" (Domain.parameters space state.Trust.Radius) (answer context state) with
            Hypergradient = if isSloped then Some(Vec.divide slope space.Lengths) else None
    }
    {
        Candidate.bare (Sampled.basePoint state best) (fun level -> if level.IsUpper then upper else lower) described with
            MeanOf = count
            IsSolverRandom = state.Solver.IsRandom
            IsFeasible = state.Admissible.IsSome || not context.Aim.IsMinimum
            Fall = Sampled.fall state
            FollowerBias = Some 0.0
            IsAnswered = true
            First =
                if Layout.hasConstraints context.Layout then
                    None
                else
                    Some(state.From.BasePoint.Centre, Correction.none)
            Notes = state.From.Notes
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
                    match History.tryFind x state.Tried with
                    | Some known -> Done(Some(x, known.Reply))
                    | None -> Sampled.respond state x |> Attempt.map (fun found -> x, found.Reply)
        Abreast = System.Int32.MaxValue
        Corrected = Correction.none
        Steps = [||]
        Softest = softest
        Penalties = fun _ -> LevelModel.penalties space state.Weight state.Fitted
    }

let resume (context: Context) (witness: Witness) (state: Sampled) : Ask<Sampled option> =
    let scenarios = state.Space.Scenarios
    let more = GrowingSample.larger context scenarios.Length
    match witness with
    | BetterPair(x, y) ->
        let reopened =
            { state with Trust.Crosses = 0; Growing.Confirmations = 0 }
            |> Sampled.resolved (Poll.Middle, Poll.Middle)
        (if state.Solver.IsRandom then Sampled.at state x else Sampled.given state (x, y) [| y |])
        |> Attempt.map (fun found -> Sampled.absorb [| found |] reopened)
    | TooFewScenarios -> SampledStart.restart more FirstResolution { state with Growing = GrowingSample.start }
    | Violated _ when Sampled.isRandom state -> SampledStart.restart more Poll.Middle state
    | Violated(ofX, _) ->
        // The models are in the old lengths, and say nothing in the new.
        SampledStart.start
            context
            {
                candidate context state with
                    BasePoint = {
                        Sampled.basePoint state state.Incumbent with
                            Sizes = ofX, snd state.From.BasePoint.Sizes
                    }
            }
            state.From.Notes
        |> Attempt.bind (SampledStart.alongAxes >> surely)
    | Noisier(_, _, isSolverRandom) ->
        SampledStart.retest (Context.part 0 context) (None, 0) {
            state with
                Solver.IsRandom = isSolverRandom
                Growing = GrowingSample.start
        }
        |> Ask.bind (SampledStart.restart more FirstResolution)
    | Elsewhere _
    | BetterY _ -> Done(Some state)
