namespace Zbo.Core

/// Where models are measured. A point is x and then y, and a step is in lengths.
type internal Domain = {
    Replies: Layout
    Region: Region
    /// How many of the variables are the leader's.
    Split: int
    Box: Box
    Lengths: float[]
    /// The scenarios whose mean stands for a noisy level.
    Scenarios: int[]
    /// Where the black box has been seen to fail.
    Wall: Wall option
}

[<RequireQualifiedAccess>]
module internal Domain =
    /// A step that ends this close to a bound, in lengths, was meant to reach it.
    [<Literal>]
    let private Snap = 1e-9

    /// A step this short is the rounding error of a program's solution.
    [<Literal>]
    let private Rounding = 1e-14

    let create (context: Context) (basePoint: BasePoint) : Domain = {
        Replies = context.Layout
        Region = context.Task.XRegion
        Split = (fst basePoint.Centre).Length
        Box = {
            Min = Array.append basePoint.Limits.OfX.Min basePoint.Limits.OfY.Min
            Max = Array.append basePoint.Limits.OfX.Max basePoint.Limits.OfY.Max
        }
        Lengths = basePoint.Sizes ||> Array.append
        Scenarios = [| basePoint.OwnSeed |]
        Wall = None
    }

    /// The domain of x alone.
    let ofLeader (context: Context) (basePoint: BasePoint) : Domain = {
        create context basePoint with
            Box = basePoint.Limits.OfX
            Lengths = fst basePoint.Sizes
    }

    let size (domain: Domain) : int = domain.Lengths.Length

    let inX (domain: Domain) (vector: float[]) : float[] = vector[.. domain.Split - 1]

    let inY (domain: Domain) (vector: float[]) : float[] = vector[domain.Split ..]

    /// A trust radius and the number of scenarios, as a result lists them.
    let parameters (domain: Domain) (radius: float) : (string * float) list = [
        "TrustRadius", radius * Sample.medianOr 0.0 (inX domain domain.Lengths)
        "Scenarios", float domain.Scenarios.Length
    ]

    /// A step of y alone.
    let ofY (domain: Domain) (step: float[]) : float[] =
        Array.append (Vec.zeros domain.Split) step

    /// The steps from a point that stay in the box.
    let room (domain: Domain) (point: float[]) : Box =
        let steps = Box.around point domain.Box
        { Min = Vec.divide steps.Min domain.Lengths; Max = Vec.divide steps.Max domain.Lengths }

    /// An axis along each variable from a point, in lengths.
    let axes (domain: Domain) (point: float[]) (radius: float) : Axis[] =
        let steps = room domain point
        Array.mapi2 (fun i low high -> { Index = i; Radius = radius; Below = -low; Above = high }) steps.Min steps.Max

    let between (domain: Domain) (origin: float[]) (point: float[]) : float[] =
        Vec.divide (Vec.subtract point origin) domain.Lengths

    let advance (domain: Domain) (point: float[]) (step: float[]) : float[] =
        let snapped (i: int) (by: float) =
            let reached, near = point[i] + by * domain.Lengths[i], Snap * domain.Lengths[i]
            if abs by < Rounding then point[i]
            elif by < 0.0 && reached <= domain.Box.Min[i] + near then domain.Box.Min[i]
            elif by > 0.0 && reached >= domain.Box.Max[i] - near then domain.Box.Max[i]
            else reached
        Array.mapi snapped step

    /// The same to a point at which the follower may be solved.
    let admitted (domain: Domain) (point: float[]) (step: float[]) : float[] =
        let reached = advance domain point step
        Array.append (Region.admitted domain.Region (inX domain reached)) (inY domain reached)

    /// A variable that has moved this many lengths had a length that said nothing.
    [<Literal>]
    let private Outgrown = 50.0

    /// The domain with lengths that suit how far a point has come from the start, if its own do not.
    let regrown (domain: Domain) (start: float[]) (point: float[]) : Domain option =
        let moves = Vec.subtract point start |> Array.map abs
        let lengths =
            Array.map2 (fun move length -> if move > sqrt Outgrown * length then move else length) moves domain.Lengths
        if Vec.largest (Vec.divide moves domain.Lengths) > Outgrown then
            Some { domain with Lengths = lengths }
        else
            None

    /// Whether a level's constraint, counted from 0, is an equality.
    let isEquality (domain: Domain) (level: Level) (index: int) : bool =
        let counts = Layout.counts level domain.Replies
        index
        >= (if index < counts.Total then
                counts.Inequalities
            else
                counts.Total + fst (Region.sides domain.Region))

    /// A reply without its padding. The region's constraints follow the leader's own.
    let completed (domain: Domain) (level: Level) (point: float[]) (reply: float[]) : float[] =
        Array.append
            (Array.truncate (Layout.outputs level domain.Replies) reply)
            (if level.IsUpper then Region.asConstraint domain.Region (inX domain point) else [||])

    /// The domain at a point of x and y.
    let basePoint (domain: Domain) (point: float[]) : BasePoint =
        let boxOf (part: float[] -> float[]) = { Min = part domain.Box.Min; Max = part domain.Box.Max }
        {
            Centre = inX domain point, inY domain point
            Replies = domain.Replies
            Limits = { OfX = boxOf (inX domain); OfY = boxOf (inY domain) }
            Sizes = inX domain domain.Lengths, inY domain domain.Lengths
            OwnSeed = domain.Scenarios[0]
        }

    /// A level's outputs at some points, as means over the seeds. A failed one is NaN.
    let means (domain: Domain) (level: Level) (seeds: int[]) (points: float[][]) : Ask<float[][]> =
        let at (i: int) =
            let point = points[i / seeds.Length]
            (inX domain point, inY domain point), seeds[i % seeds.Length]
        BasePoint.replies (basePoint domain domain.Lengths) level (points.Length * seeds.Length) at
        |> Ask.map (Array.chunkBySize seeds.Length >> Array.map Sample.exactMean)
        |> Ask.map (Array.map2 (completed domain level) points)

    /// The domain with the wall that a failed step from a point has met, and whether that is the first.
    let walled (works: float[] -> Ask<bool>) (point: float[]) (step: float[]) (domain: Domain) : Ask<Domain * bool> =
        Wall.locate works (basePoint domain point) (inX domain step)
        |> Ask.map (fun wall -> { domain with Wall = wall }, wall.IsSome && domain.Wall.IsNone)

    /// The row that keeps the steps from a point behind the wall, if there is one.
    let wallRows (domain: Domain) (point: float[]) : Row[] = [|
        for wall in Option.toList domain.Wall do
            let normal =
                Vec.multiply (Array.append wall.Normal (Vec.zeros (size domain - domain.Split))) domain.Lengths
            {
                Normal = Vec.scale (1.0 / Vec.norm normal) normal
                Offset = -(Wall.room wall (inX domain point)) / Vec.norm normal
            }
    |]
