/// The search of the leader's box for new starts.
[<RequireQualifiedAccess>]
module internal Zbo.Core.Scouting

/// How closely the follower is solved at a trial x, in lengths.
[<Literal>]
let private Closeness = 1e-2

/// The trials of a sample for each variable and one more, and those on the line along each variable.
[<Literal>]
let private PerVariable = 10

[<Literal>]
let private OnLine = 16

/// The starts that one sample gives.
[<Literal>]
let private Starts = 3

/// The second derivatives that the follower's solves may hold at once.
[<Literal>]
let private MostHeld = 2_000_000

/// ψ, with the follower solved from each of some answers, and from one at random if it is known to have rivals.
let landscape (context: Context) (terrain: Terrain) (answers: float[][], hasRivals: bool) : Landscape<float[]> =
    let look (key: Key) (place: float[]) =
        let x = Region.project context.Task.XRegion place
        let atRandom =
            if hasRivals then
                Sample.latinHypercube (Terrain.boxOf InY terrain) 1 (Key.child -1 key)
            else
                [||]
        attempt {
            let! best =
                Terrain.branches { context with Key = key } terrain Closeness x (Array.append answers atRandom)
                |> Ask.map Array.tryHead
            let! height = Terrain.height terrain terrain.OfLeader x best.Reply
            return height, best.Reply
        }
    let held = (1 + answers.Length) * Domain.size terrain.Ground * Domain.size terrain.Ground
    { Extent = Terrain.boxOf InX terrain; Look = look; Abreast = MostHeld / held }

let private restarts (found: Sighting<float[]>[]) : Restart list = [
    for one in Array.truncate Starts found -> Restart.at (one.Place, one.Seen) one.Altitude 0
]

/// A pass of smoothing in a window. Gives the trend's minimum, the hollows of the sample, and the next window.
let smooth
    (landscape: Landscape<float[]>)
    (effort: int)
    (key: Key)
    (window: Box)
    : Ask<Restart list * Restart list * Box option> =
    Smoothing.pass landscape (effort * PerVariable * (window.Min.Length + 1)) key window
    |> Ask.map (fun (sample, centre, next) ->
        restarts (Option.toArray centre), restarts (Landscape.hollows window 2 sample), next)

/// The lowest dips on lines through a known x.
let scan (landscape: Landscape<float[]>) (key: Key) (x: float[], value: float) : Ask<Restart list> =
    Landscape.scan landscape (x, value) OnLine key |> Ask.map restarts

/// Pairs at random. They need no feasible follower, so they reach domains that a sample misses.
let atRandom (context: Context) (terrain: Terrain) (key: Key) : Restart list =
    let ys =
        if terrain.OfFollower.IsSome then
            Sample.latinHypercube (Terrain.boxOf InY terrain) (2 * Starts) (Key.child 1 key)
        else
            Array.create (2 * Starts) context.Task.StartY
    [
        for pair in Array.zip (Sample.latinHypercube (Terrain.boxOf InX terrain) ys.Length (Key.child 0 key)) ys ->
            Restart.at pair infinity 0
    ]
