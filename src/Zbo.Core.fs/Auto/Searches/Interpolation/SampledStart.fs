/// Starting the interpolation, starting it again, and testing the noise that it meets.
[<RequireQualifiedAccess>]
module internal Zbo.Core.SampledStart

[<Literal>]
let private Outweighing = 1e6

/// Starts the models from a value one resolution along each axis.
let alongAxes (state: Sampled) : Ask<Sampled> =
    let room = Domain.room state.Space state.Incumbent.Choice
    let roomier =
        Array.map2
            (fun below above ->
                if above >= min state.Resolution -below then
                    min above state.Resolution
                else
                    max below -state.Resolution)
            room.Min
            room.Max
    Hessians.along state.Space roomier
    |> Array.filter (fun step -> Vec.largest step > 0.0)
    |> Array.map (Sampled.probe state)
    |> Ask.all
    |> Ask.map (fun found ->
        let values = Array.choose id found
        // Violations can be weighed only once their slopes are known.
        let sloped =
            Sampled.refit {
                state with
                    Seen = List.ofArray values @ [ state.Incumbent ]
                    Equations = None
                    TrustRadius = state.Resolution
                    HasFailed = false
            }
        Sampled.absorb values {
            sloped with
                Seen = [ state.Incumbent ]
                Equations = None
                Weight =
                    max
                        (if state.HasSlopes then state.Weight else 0.0)
                        (Sqp.WholeBox * Quadratic.span (LevelModel.cost sloped.Fitted))
        })

/// The state with the noise of ψ's values as the models are to take it: the leader's own, with the solver's error
/// and the digits of the latest values.
let private withNoise (state: Sampled) : Sampled =
    let own, count =
        NoiseTest.resized state.Incumbent.Readings.Length state.OwnNoise, state.Incumbent.Readings.Length
    let errors =
        Array.init count (fun k -> state.SolverError |> Option.bind (Array.tryItem k) |> Option.defaultValue 0.0)
    let digits =
        let latest = state.Seen |> List.truncate NoiseTest.Measurement
        if latest |> List.forall (_.Choice >> NoiseTest.isRound) then
            Array.create count NoiseTest.Epsilon
        else
            latest |> List.map _.Readings |> Array.transpose |> Array.map NoiseTest.precisionOf
    let added (one: LocalNoise) (error: float) (precision: float) = {
        one with
            Roughness = max one.Roughness error
            Precision = max one.Precision precision
            IsSmooth = one.IsSmooth && error = 0.0 && precision = NoiseTest.Epsilon
    }
    let all = { Each = Array.map3 added own.Each errors digits }
    let kind =
        match state.IsSolverRandom with
        | true -> if Vec.largest errors > 0.0 then Noise.Fresh else Noise.Seeded
        | false -> if all.IsRough then Noise.Rounded else Noise.Exact
    {
        state with
            Fitted = { state.Fitted with Errors = NoiseTest.withKind (NoiseTest.worse kind own.Kind) all }
    }

/// Measures the noise at the incumbent, with the solver started from `warm`, on so many other seeds; or without it.
let retest (context: Context) (warm: float[] option, tried: int) (state: Sampled) : Ask<Sampled> =
    let basePoint = {
        Sampled.basePoint state state.Incumbent with
            Centre = state.Incumbent.Choice, state.Incumbent.Reply
    }
    let spans = Array.truncate state.OwnNoise.Each.Length (LevelModel.magnitudes state.Space state.Fitted)
    let pooled (now: float[]) =
        state.SolverError
        |> Option.filter (fun was -> Vec.largest was > 0.0)
        |> Option.fold (fun now was -> Array.map2 (fun a b -> Vec.norm [| a; b |] / sqrt 2.0) was now) now
    ask {
        let! own =
            BasePoint.noise
                { basePoint with Replies = { basePoint.Replies with HasLowerCost = false } }
                Upper
                (context.Task.UpperNoise, state.OwnNoise, spans)
                (NoiseTest.Glance, 1)
                (Key.child 0 context.Key)
        and! found =
            warm
            |> Option.fold (fun _ from -> OwnSolver.test basePoint from tried (Key.child 1 context.Key)) (Done None)
        return
            withNoise {
                state with
                    OwnNoise = own
                    IsSolverRandom = state.IsSolverRandom || Option.exists fst found
                    SolverError = found |> Option.map (snd >> pooled) |> Option.orElse state.SolverError
            }
    }

/// Stands at the answer of an earlier search, or at the start, with no slopes yet. One more solve shows whether seeds
/// matter, unless the caller has said that they do not.
let start (context: Context) (from: Candidate) (notes: Obstacle list) : Ask<Sampled option> =
    let basePoint, (x, y) = from.BasePoint, from.BasePoint.Centre
    let space = Domain.ofLeader context basePoint
    attempt {
        let! reply =
            BasePoint.replies basePoint Upper 1 (fun _ -> (x, y), basePoint.OwnSeed)
            |> Ask.map (Array.tryFind Vec.isFinite)
        let first = { Choice = x; Reply = y; Readings = Domain.completed space Upper x reply }
        let blank = {
            Space = space
            Began = basePoint
            Seen = [ first ]
            Visited = [ first ]
            Incumbent = first
            Admissible = None
            Fitted = LevelModel.blank Upper Noise.Exact x first.Readings
            Equations = None
            Unfitted = []
            TrustRadius = Sampled.FirstResolution
            Resolution = Sampled.FirstResolution
            HasFailed = false
            IsSolverRandom = from.IsSolverRandom
            OwnNoise = NoiseTest.untested context.Task.UpperNoise reply
            SolverError = None
            OfFollower = from.Hints Lower
            // Until slopes are known, any violation outweighs the cost.
            Weight = Outweighing * (1.0 + abs reply[0])
            Multipliers = Vec.zeros (first.Readings.Length - 1)
            Top = reply[0] + from.Fall
            GainedHere = 0.0
            GainedSince = 0.0
            Fruitless = 0
            IsPolled = false
            Recent = 0, 0.0
            Turns = {
                Taken = 0
                Below = infinity
                IsExhausted = false
                ExhaustedAt = infinity
                IsRugged = false
            }
            Wasted = 0
            HasLost = false
            Notes = notes
        }
        return! retest context ((if context.Task.LowerNoise.IsExact then None else Some y), 1) blank |> surely
    }

/// Forgets all values and starts again from the incumbent, at a resolution and on some scenarios.
let restart (scenarios: int[]) (resolution: float) (state: Sampled) : Ask<Sampled option> =
    let fresh = { state with Space = { state.Space with Scenarios = scenarios }; Resolution = resolution }
    let isSame = scenarios = state.Space.Scenarios
    (if isSame then
         Done(Some state.Incumbent)
     else
         Sampled.probe fresh (Vec.zeros state.Space.Split))
    |> Attempt.bind (fun centre ->
        let flat = state.Fitted.Outputs |> Array.map (fun output -> { output with Hessian = [||] })
        alongAxes {
            fresh with
                Incumbent = centre
                Visited = (if isSame then state.Visited else [ centre ])
                Admissible = state.Admissible |> Option.filter (fun _ -> isSame)
                Fitted = if isSame then { state.Fitted with Outputs = flat } else state.Fitted
                GainedHere = 0.0
                GainedSince = 0.0
        }
        |> surely)

/// The most scenarios that a run of few calls begins on.
[<Literal>]
let private MostAtFirst = 32.0

/// Where calls are few and only the leader's cost is random, the start on as many scenarios as the budget allows each
/// call. Growing them later would take every solve again.
let averaged (context: Context) (state: Sampled) : Ask<Sampled option> =
    let count = int (min MostAtFirst (context.Left / max 1.0 context.Responses - 1.0))
    if count > 1 && Sampled.isRandom state && not (state.IsSolverRandom || context.Exploration.IsBriefly) then
        let wider = { state with Space = { state.Space with Scenarios = Key.seeds count context.Key } }
        Sampled.visit wider state.Incumbent.Choice [| state.Incumbent.Reply |]
        |> Attempt.map (fun first -> { wider with Incumbent = first; Seen = [ first ]; Visited = [ first ] })
    else
        Done(Some state)
