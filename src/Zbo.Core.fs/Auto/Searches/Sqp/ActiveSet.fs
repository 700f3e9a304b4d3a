/// The follower's answer on the constraints that hold it: how it may move, and what its moves do to the leader's cost.
[<RequireQualifiedAccess>]
module internal Zbo.Core.ActiveSet

/// The follower's program, with the constraints and bounds that have a price as equalities; and the constraints among
/// those, which come first.
let private program (domain: Domain) (response: Response) : Qp * int[] =
    let model, room = response.Lower, Sqp.room domain response.Lower
    let (qp, unit), (equalities, inequalities) =
        Sqp.program domain response.Multipliers room model, LevelModel.kinds domain model
    let ofBounds =
        Sqp.newton domain response.Multipliers room model
        |> Option.fold (fun _ found -> found.OfBounds) (Vec.zeros room.Min.Length)
    let ofRows = Dense.pick inequalities (Vec.multiply response.Multipliers (LevelModel.norms model))
    let least = max (Sqp.indifference domain response) (Scales.ExactShare * unit)
    let isPriced (k: int, row: Row) =
        (if k < ofRows.Length then ofRows[k] else Vec.dot row.Normal ofBounds) > least
    let priced, others = qp.Limits |> Array.indexed |> Array.partition isPriced
    {
        qp with
            Zeros = Array.append qp.Zeros (Array.map snd priced)
            Limits = Array.map snd others
    },
    Array.append equalities (priced |> Array.choose (fun (k, _) -> Array.tryItem k inequalities))

/// Where the referee is to look for a better y: along the directions that the active constraints leave free.
let moves (domain: Domain) (response: Response) : FollowerMoves =
    let model, lengths = response.Lower, Domain.inY domain domain.Lengths
    let nearest (from: LevelModel) (target: float[]) =
        let zeros, limits = Sqp.rows domain (Sqp.room domain from) from
        Qp.solve id {
            Square = Qp.identity target.Length
            Linear = Vec.scale -1.0 target
            Zeros = zeros
            Limits = limits
        }
        |> Option.fold (fun _ found -> Domain.ofY domain found.Minimiser) (Vec.zeros (Domain.size domain))
    let isCurved = LevelModel.constraints model |> Array.exists (Quadratic.isLinear >> not)
    let project (y: float[]) =
        let straight = nearest model (Vec.divide (Vec.subtract y (Domain.inY domain model.Centre)) lengths)
        let bent =
            if isCurved then
                nearest (LevelModel.moved domain straight model) (Vec.zeros y.Length)
            else
                Vec.zeros straight.Length
        Domain.inY domain (Domain.advance domain model.Centre (Vec.add straight bent))
    {
        Lengths = lengths
        Axes = [||]
        Directions = snd (Qp.modes (fst (program domain response)))
        ProjectY = project
        FollowerGap = Sqp.noiseBound domain response
        Indifference = 2.0 * Sqp.indifference domain response * sqrt (float lengths.Length)
        ResolvesTies = true
    }

/// The weights on breaking the follower's constraints.
let penalties (domain: Domain) (response: Response) : float[] =
    LevelModel.penalties domain (Sqp.penalty domain response.Multipliers response.Lower) response.Lower

/// The adjoint w of the leader's slopes in y, in lengths over the follower's scale, and each constraint's multiplier
/// for it. `convex` stands in for each curvature.
let private adjoint
    (domain: Domain)
    (convex: float -> float)
    (gradient: float[])
    (response: Response)
    : (float[] * float[]) option =
    let (qp, active), model = program domain response, response.Lower
    let unit, norms =
        Sqp.scale domain (LevelModel.lagrangian response.Multipliers model) model, LevelModel.norms model
    Qp.solve convex {
        qp with
            Linear = Domain.inY domain gradient
            Zeros = qp.Zeros |> Array.map (fun row -> { row with Offset = 0.0 })
            Limits = [||]
    }
    |> Option.map (fun found ->
        Vec.scale (-1.0 / unit) found.Minimiser,
        Vec.divide (Dense.scatter norms.Length active (Array.truncate active.Length found.OfZeros)) norms)

/// ∇ψ where the constraints that have a price stay active. At a kink that is the slope on one side.
let hypergradient (domain: Domain) (gradient: float[]) (response: Response) : float[] option =
    adjoint domain (max Complementarity.Tie) gradient response
    |> Option.map (fun (weights, multipliers) ->
        let coupling =
            Dense.times (LevelModel.lagrangian response.Multipliers response.Lower) (Domain.ofY domain weights)
        let held =
            Dense.combine gradient.Length (LevelModel.constraints response.Lower |> Array.map _.Gradient) multipliers
        Domain.inX domain (Vec.divide (Vec.subtract (Vec.add gradient held) coupling) domain.Lengths))

/// The slope of the follower's Lagrangian along the adjoint, less what its active constraints are off by. Along a
/// tie, y is the leader's choice and has no error.
let correction (domain: Domain) (gradient: float[]) (response: Response) : Correction =
    fun share y ->
        let box, lengths =
            (Domain.basePoint domain response.Lower.Centre).Limits.OfY, Domain.inY domain domain.Lengths
        let stiffened (curvature: float) =
            if curvature > Complementarity.Tie then curvature else 1.0 / Complementarity.Tie
        let terms (weights: float[], multipliers: float[]) =
            let inside = Dense.masked (Box.inside box y) weights
            let direction, ofLagrangian = Vec.multiply inside lengths, Array.append [| 1.0 |] response.Multipliers
            let radius = share * LevelModel.radius domain response.Lower / Vec.largest inside
            let { Near = a; Far = b } =
                Differences.nodes true { Axis.ofDirection box y 0 direction with Radius = radius }
            let slope (atA: float) (atB: float) =
                if Vec.largest inside > 0.0 && a <> 0.0 then
                    (Parabola.through (a, atA) (b, atB)).Slope
                else
                    0.0
            [|
                Vec.addScaled (Array.append [| 0.0 |] (Vec.scale -1.0 multipliers)) (slope -1.0 -1.0) ofLagrangian, y
                for by, weight in [ a, slope 1.0 0.0; b, slope 0.0 1.0 ] do
                    if weight <> 0.0 then
                        Vec.scale weight ofLagrangian, Box.advance box y (Vec.scale by direction)
            |]
            |> Array.filter (fun (own, _) -> Vec.largest own > 0.0)
        adjoint domain stiffened gradient response |> Option.fold (fun _ -> terms) [||]
