/// Starting the interpolation, starting it again, and testing the noise that it meets.
[<RequireQualifiedAccess>]
module internal Zbo.Core.SampledStart

open Zbo.Core.InterpolationConstants

/// The values of ψ that an earlier run measured, where they are exact. They inform the models, and are never the answer.
let private recalled (state: Sampled) : Trial list = [
    for one in state.Tried.Earlier do
        if one.IsMeasured && one.Where <> state.Incumbent.Choice && not (Sampled.isRandom state) then
            { state.Incumbent with Choice = one.Where; Readings = one.Read }
]

/// Starts the models from a value one resolution along each axis.
let alongAxes (state: Sampled) : Ask<Sampled> =
    Domain.axes state.Space state.Incumbent.Choice state.Trust.Resolution
    |> Array.map (fun axis ->
        let along = Move.along axis.Index >> Move.toStep state.Space.Split >> Sampled.admitted state
        let near = (Differences.nodes false axis).Near
        // A known constraint may bar one side.
        if Vec.largest (along near) < abs near / 2.0 then
            List.maxBy Vec.largest [ along near; along -near ]
        else
            along near)
    |> Array.filter (fun step -> Vec.largest step > 0.0)
    |> Array.map (Sampled.probe state)
    |> Ask.all
    |> Ask.map (fun found ->
        let values = Array.choose id found
        // Violations can be weighed only once their slopes are known.
        let sloped =
            Sampled.refit {
                state with
                    Models.Seen = List.ofArray values @ [ state.Incumbent ]
                    Models.Equations = None
            }
        Sampled.absorb values {
            sloped with
                Models.Seen = state.Incumbent :: (if state.HasSlopes then [] else recalled state)
                Models.Equations = None
                Weight =
                    max
                        (if state.HasSlopes then state.Weight else 0.0)
                        (SqpConstants.WholeBox * LevelModel.span sloped.Fitted)
        })

/// The state with the noise of ψ's values as the models are to take it: the leader's own, with the solver's error
/// and the digits of the latest values.
let private withNoise (state: Sampled) : Sampled =
    let own, count =
        NoiseTest.resized state.Incumbent.Readings.Length state.OwnNoise, state.Incumbent.Readings.Length
    let errors =
        Array.init count (fun k -> state.SolverError |> Option.bind (Array.tryItem k) |> Option.defaultValue 0.0)
    let digits =
        let latest = state.Models.Seen |> List.truncate NoiseTest.Measurement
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
        match state.Solver.IsRandom with
        | true -> if Vec.largest errors > 0.0 then Noise.Fresh else Noise.Seeded
        | false -> if all.IsRough then Noise.Rounded else Noise.Exact
    {
        state with
            Models.Fitted = { state.Fitted with Errors = NoiseTest.withKind (NoiseTest.worse kind own.Kind) all }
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
                    Solver.IsRandom = state.Solver.IsRandom || Option.exists fst found
                    SolverError = found |> Option.map (snd >> pooled) |> Option.orElse state.SolverError
            }
    }

/// Stands at the answer of an earlier search, or at the start, with no slopes yet. One more solve shows whether seeds
/// matter, unless the caller has said that they do not.
let start (context: Context) (from: Candidate) (notes: Obstacle list) : Ask<Sampled option> =
    let basePoint, (x, y) = from.BasePoint, from.BasePoint.Centre
    let space = Domain.ofLeader context basePoint
    // An earlier point says nothing here if it differs in a variable that is held.
    let within (one: Recalled) =
        let isHeldApart (i: int) =
            space.Box.Min[i] = space.Box.Max[i] && one.Where[i] <> x[i]
        if Seq.exists isHeldApart (Seq.init x.Length id) then
            None
        elif one.IsMeasured then
            Some { one with Read = Domain.completed space Upper one.Where one.Read }
        else
            Some one
    let blank (first: Trial) = {
        Solver = {
            Follower.create context space with
                IsRandom = from.IsSolverRandom
                Hints = Some(from.Hints Lower)
        }
        From = { from with Notes = notes }
        Tried = { History.ofTrials [ first ] with Earlier = List.choose within context.Earlier }
        Incumbent = first
        Admissible = None
        Models = {
            Fitted = LevelModel.blank Upper Noise.Exact x first.Readings
            Seen = [ first ]
            Equations = None
            Unfitted = []
        }
        Trust = {
            Radius = FirstResolution
            Resolution = FirstResolution
            GainedHere = 0.0
            Wasted = 0
            HasFailed = false
            HasLost = false
            IsPolled = false
            Crosses = 0
        }
        OwnNoise = NoiseTest.untested context.Task.UpperNoise first.Readings[.. context.Layout.OfUpper.Total]
        SolverError = None
        Weight = Outweighing * (1.0 + abs first.Value)
        Multipliers = Vec.zeros (first.Readings.Length - 1)
        Top = first.Value + from.Fall
        Growing = GrowingSample.start
        Turn = {
            Taken = 0
            Below = infinity
            IsExhausted = false
            ExhaustedAt = infinity
            IsRugged = false
            Recent = 0, 0.0
        }
    }
    Trial.take space space.Scenarios (x, y) [| y |]
    |> Attempt.bind (blank >> retest context ((if context.Task.LowerNoise.IsExact then None else Some y), 1) >> surely)

/// The start with longer lengths for the variables that began so close to 0 that a length of theirs is hardly felt.
let lengthened (context: Context) (state: Sampled) : Ask<Sampled> =
    let space, centre = state.Space, state.Incumbent
    let longer (axis: Axis) =
        let length = space.Lengths[axis.Index]
        let most, nodes =
            min 1.0 ((axis.Below + axis.Above) * length / SqpConstants.WholeBox), Differences.nodes true axis
        let rise (by: float) =
            Sampled.probe state (Move.toStep space.Split (Move.along axis.Index by))
            |> Attempt.map (fun found -> by, found.Value - centre.Value)
        let felt (parabola: Parabola) =
            let straight = SqpConstants.Felt * abs parabola.Slope / (abs parabola.Curvature + Dense.Tiny)
            min
                most
                (length * List.max [ 1.0; straight; Lengths.stepFor (SqpConstants.Felt * abs centre.Value) parabola ])
        if length < Poll.Middle * most && context.Task.XScale.IsNone then
            Attempt.both (rise nodes.Near) (rise nodes.Far)
            |> Ask.map (Option.fold (fun _ (near, far) -> felt (Parabola.through near far)) length)
        else
            Done length
    Ask.all (Domain.axes space centre.Choice 0.5 |> Array.map longer)
    |> Ask.map (fun lengths -> { state with Solver.Over.Lengths = lengths })

/// Forgets all values and starts again from the incumbent, at a resolution and on some scenarios.
let restart (scenarios: int[]) (resolution: float) (state: Sampled) : Ask<Sampled option> =
    let fresh = Sampled.onScenarios scenarios (Sampled.resolved (resolution, resolution) state)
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
                Tried = (if isSame then state.Tried else History.ofTrials [ centre ])
                Admissible = state.Admissible |> Option.filter (fun _ -> isSame)
                Models.Fitted = if isSame then { state.Fitted with Outputs = flat } else state.Fitted
                Growing.Gained = 0.0
        }
        |> surely)

/// Where calls are few and only the leader's cost is random, the start on as many scenarios as the budget allows each
/// call. Growing them later would take every solve again.
let averaged (context: Context) (state: Sampled) : Ask<Sampled option> =
    let count = int (min MostAtFirst (context.Left / max 1.0 context.Responses - 1.0))
    if count > 1 && Sampled.isRandom state && not (state.Solver.IsRandom || context.Exploration.IsBriefly) then
        let wider = Sampled.onScenarios (Key.seeds count context.Key) state
        Sampled.given wider (state.Incumbent.Choice, state.Incumbent.Reply) [| state.Incumbent.Reply |]
        |> Attempt.map (fun first -> {
            wider with
                Incumbent = first
                Models.Seen = [ first ]
                Tried = History.ofTrials [ first ]
        })
    else
        Done(Some state)
