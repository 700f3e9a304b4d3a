namespace Zbo.Core

/// The parameters of Algorithm 3. One that is 0 is left out, and the method chooses it from a measurement.
[<NoEquality; NoComparison; StructuredFormatDisplay("{Summary}")>]
type PenaltySettings = {
    /// The steps and the lengths of the loops.
    Loops: Loops
    /// The weight of the follower's cost, λ.
    Penalty: float
    /// The radius of probes in x, η.
    RadiusX: float
    /// The radius of probes in y, μ.
    RadiusY: float
} with

    member internal this.Others: Parameters = [
        "Penalty", this.Penalty
        "RadiusX", this.RadiusX
        "RadiusY", this.RadiusY
    ]

    /// The parameters at the first iteration.
    member this.Summary: string = Parameter.show (this.Loops.At 0 @ this.Others)

    override this.ToString() : string = this.Summary

/// The two followers of Algorithm 3.
type Followers = {
    /// y, which minimises f/λ + g.
    Penalised: float[]
    /// z, which minimises g.
    Plain: float[]
}

/// Algorithm 3, the penalty method: first differences only.
[<RequireQualifiedAccess>]
module Penalty =
    /// Every parameter left out.
    let defaults: PenaltySettings = { Loops = DoubleLoop.defaults; Penalty = 0.0; RadiusX = 0.0; RadiusY = 0.0 }

    /// Changes the parameters of the loops, for schedules.
    let loops (change: Loops -> Loops) (settings: PenaltySettings) : PenaltySettings = {
        settings with
            Loops = change settings.Loops
    }

    /// Sets a constant step in x, α.
    let outerStep (value: float) (settings: PenaltySettings) : PenaltySettings =
        loops (fun own -> { own with OuterStep = Schedule.constant value }) settings

    /// Sets a constant step in y, β.
    let innerStep (value: float) (settings: PenaltySettings) : PenaltySettings =
        loops (fun own -> { own with InnerStep = Schedule.constant value }) settings

    /// Sets the steps in y for each step in x, t.
    let innerIterations (value: int) (settings: PenaltySettings) : PenaltySettings =
        loops (fun own -> { own with InnerIterations = Schedule.constant value }) settings

    /// Sets the directions in each estimate of the hypergradient, s.
    let batchSize (value: int) (settings: PenaltySettings) : PenaltySettings =
        loops (fun own -> { own with BatchSize = Schedule.constant value }) settings

    /// Sets the number of steps in x, N.
    let iterations (value: int) (settings: PenaltySettings) : PenaltySettings =
        loops (fun own -> { own with Iterations = Some value }) settings

    /// Sets which iterate is the answer.
    let output (value: Output) (settings: PenaltySettings) : PenaltySettings =
        loops (fun own -> { own with Output = value }) settings

    /// Sets the weight of the follower's cost, λ.
    let penalty (value: float) (settings: PenaltySettings) : PenaltySettings = { settings with Penalty = value }

    /// Sets the radii of probes in x and in y, η and μ.
    let radii (inX: float) (inY: float) (settings: PenaltySettings) : PenaltySettings = {
        settings with
            RadiusX = inX
            RadiusY = inY
    }

    /// The settings with a value for each parameter that is left out. Throws an ArgumentException that names a wrong one.
    let private complete (chosen: string -> float) (settings: PenaltySettings) : PenaltySettings =
        Parameter.check settings.Others
        {
            Loops = LoopParameters.complete chosen settings.Loops
            Penalty = Parameter.number chosen "Penalty" settings.Penalty
            RadiusX = Parameter.number chosen "RadiusX" settings.RadiusX
            RadiusY = Parameter.number chosen "RadiusY" settings.RadiusY
        }

    /// The inner loop at x: `count` coupled steps of the given size. None if the black box kept failing.
    let innerLoop
        (given: PenaltySettings)
        (problem: Problem)
        (x: float[])
        (step: float, count: int)
        (key: Key)
        (start: Followers)
        : Ask<Followers option> =
        Schedule.positive (nameof step) step |> ignore
        Schedule.count (nameof count) count |> ignore
        let settings = complete Parameter.unmeasured given
        let spread = Spread.inY problem settings.RadiusY
        let weights = Spread.descent (Problem.yUnits problem) spread
        let move (t: int) ({ Penalised = y; Plain = z }: Followers) =
            let sample = Key.child t key
            let v = Gaussian.direction z.Length (Key.child 1 sample)
            // y and z share the direction and the seed: the noise cancels in y − z, and the rate depends on that.
            let xi, zeta = Probes.seed Upper sample, Probes.seed Lower sample
            let struct (z0, z1) = Spread.pair spread z v
            let inline upper (at: float[]) = { Level = Upper; X = x; Y = at; Seed = xi }
            let inline lower (at: float[]) = { Level = Lower; X = x; Y = at; Seed = zeta }
            let points =
                if LanguagePrimitives.PhysicalEquality y z then
                    [| upper z0; upper z1; lower z0; lower z1 |]
                else
                    let struct (y0, y1) = Spread.pair spread y v
                    [| upper z0; upper z1; lower z0; lower z1; lower y0; lower y1 |]
            let advance (q: float[]) =
                let riseY = (q[1] - q[0]) / settings.Penalty + (q[q.Length - 1] - q[q.Length - 2])
                {
                    Penalised = Problem.clampY problem (Vec.addWeighted y (-step * riseY) weights v)
                    Plain = Problem.clampY problem (Vec.addWeighted z (-step * (q[3] - q[2])) weights v)
                }
            struct (points, advance)
        DoubleLoop.descend count move start

    let private outerBatch
        (settings: PenaltySettings)
        (problem: Problem)
        (x: float[])
        (followers: Followers)
        (samples: int)
        (key: Key)
        : Ask<Estimate<float[]> * float> =
        let y, z = followers.Penalised, followers.Plain
        let probes = {
            Key = key
            Scenario = 0
            Samples = samples
            Origin = x
            InX = Spread.inX problem settings.RadiusX
            InY = Spread.uniform None z.Length 0.0
            Pattern = [|
                for sign in [ 0.0; 1.0 ] do
                    for level, around in [ Upper, z; Lower, y; Lower, z ] ->
                        { At = level; Around = around; Sign = sign }
            |]
            IsOneScenario = fun level -> (Problem.noise level problem).IsExact
        }
        ask {
            let! q = Probes.values probes
            let inline rise (sample: int) (column: int) =
                q[6 * sample + column + 3] - q[6 * sample + column]
            // The listing prints z − y. The surrogate's gradient has y − z, and the printed sign diverges.
            let weights = Array.init samples (fun i -> rise i 0 + settings.Penalty * (rise i 1 - rise i 2))
            let estimate = { Mean = Probes.average probes 0 weights; Samples = Probes.survivors weights }
            return estimate, Probes.meanOfFinite (Array.init samples (fun i -> q[6 * i]))
        }

    /// The estimate of the surrogate's gradient, ∇F at z + λ(∇G at y − ∇G at z), from six evaluations a sample.
    let hypergradient
        (settings: PenaltySettings)
        (problem: Problem)
        (x: float[])
        (followers: Followers)
        (samples: int)
        (key: Key)
        : Ask<Estimate<float[]>> =
        outerBatch
            (complete Parameter.unmeasured settings)
            problem
            x
            followers
            (Schedule.count (nameof samples) samples)
            key
        |> Ask.map fst

    /// Both followers at the problem's start.
    let start (problem: Problem) : Followers = { Penalised = problem.StartY; Plain = problem.StartY }

    /// The kth pass at x: the inner loop, and then the outer batch.
    let pass
        (given: PenaltySettings)
        (problem: Problem)
        (key: Key)
        (k: int)
        (x: float[])
        (carried: Followers)
        : Ask<Pass<Followers> option> =
        let settings = complete Parameter.unmeasured given
        ask {
            match! innerLoop settings problem x (LoopParameters.inner settings.Loops k) (Key.child 0 key) carried with
            | None -> return None
            | Some followers ->
                let! gradient, value =
                    outerBatch
                        settings
                        problem
                        x
                        followers
                        (LoopParameters.batchSize settings.Loops k)
                        (Key.child 1 key)
                let found = {
                    Carried = followers
                    Follower = followers.Plain
                    Value = value
                    Direction = gradient.Mean
                }
                return if gradient.Samples > 0 then Some found else None
        }

    /// The method with a pass of your own, which starts from what `first` gives. The pass is handed the settings with every
    /// parameter chosen, and the problem with its measured scales.
    let variant
        (name: string)
        (settings: PenaltySettings)
        (first: Problem -> 'Inner)
        (own: PenaltySettings -> Problem -> Passing<'Inner>)
        (problem: Problem)
        (key: Key)
        : Method<LoopState<'Inner>> =
        OuterLoop.create
            {
                Title = name
                Given = settings.Loops
                Others = fun _ -> settings.Others
                Listed = []
                Rules = Tuning.penalty
                FirstInner = first
                PassWith = fun chosen -> own (complete chosen settings)
            }
            problem
            key

    /// The method.
    let create (settings: PenaltySettings) (problem: Problem) (key: Key) : Method<LoopState<Followers>> =
        variant "penalty" settings start pass problem key
